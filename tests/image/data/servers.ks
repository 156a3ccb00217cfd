# What the two images with widely used servers share. Packages come with what they recommend, as `apt install` does.
#ksbake --distro=debian --releasever=trixie --size=10G
bootloader --timeout=0 --append="console=ttyS0,115200n8 norandmaps"
network --hostname=servers.example
part / --fstype=ext4 --size=6000 --grow

%packages --nocore
curl
linux-image-cloud-amd64
%end
