# The packages of the small test images. They are the same whatever the layout, so one cached tree serves all.
#ksbake --distro=debian --releasever=trixie

# QEMU translates a program anew for each address, so random addresses make it start four times slower.
bootloader --timeout=0 --append="console=ttyS0,115200n8 norandmaps"

# An emulated machine makes this initrd sooner. The image's own initrd is generic all the same.
%post
printf 'hostonly=yes\ncompress="zstd -1"\ndo_hardlink=no\ndo_strip=no\n' >/etc/dracut.conf.d/quick.conf
%end

%packages --exclude-weakdeps --excludedocs --nocore
btrfs-progs
chrony
console-setup
cryptsetup
dosfstools
e2fsprogs
kbd
libcap2-bin
linux-image-cloud-amd64
locales
lvm2
openssh-server
parted
sudo
systemd-cryptsetup
tpm2-tools
xfsprogs
zstd
%end
