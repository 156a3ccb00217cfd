# The packages of the small test images. They are the same whatever the layout, so one cached tree serves all.
#ksbake --distro=debian --releasever=trixie

# QEMU translates a program anew for each address, so random addresses make it start four times slower.
bootloader --timeout=0 --append="console=ttyS0,115200n8 norandmaps mitigations=off init_on_alloc=0 8250.nr_uarts=1"

%post
# An emulated machine makes this initrd sooner. The image's own initrd is generic all the same.
printf 'hostonly=yes\ncompress="zstd -1"\ndo_hardlink=no\ndo_strip=no\n' >/etc/dracut.conf.d/quick.conf
# Firmware and shim hash each byte of the initrd several times, so it gets only what this layout needs.
omit() { echo "omit_dracutmodules+=\" $* \"" >>/etc/dracut.conf.d/quick.conf; }
grep -qw btrfs /etc/fstab || omit btrfs
grep -qs '^[^#]' /etc/crypttab || omit crypt systemd-cryptsetup
%end

%packages --exclude-weakdeps --excludedocs --nocore
btrfs-progs
chrony
cryptsetup
dosfstools
e2fsprogs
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
