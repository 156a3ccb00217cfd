#!/bin/bash
# Installs Debian 13 with its signed GRUB into debian.raw, fedora.raw and lvm.raw, which differ in their layout.
# GRUB's own tools write the boot files, inside a VM that runs stock-guest.sh.
set -euo pipefail

settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
mmdebstrap --quiet --variant=apt --aptopt="${settings:-APT::Install-Recommends false}" --dpkgopt=force-unsafe-io \
  --include=dosfstools,grub-efi-amd64-signed,linux-image-cloud-amd64,lvm2,shim-signed,systemd-sysv,udev,xfsprogs,zstd \
  trixie tree
install "$(dirname "$0")/stock-guest.sh" tree/install
systemctl --quiet --root=tree mask systemd-firstboot.service

for layout in debian fedora lvm; do
  truncate -s 1600M $layout.raw
  sgdisk --new=1:1M:+120M --typecode=1:ef00 --new=2:121M:+400M --new=3:521M:+1000M $layout.raw >/dev/null
  mke2fs -q -F -t ext4 -E offset=$((521 << 20)) -d tree $layout.raw 1000M
  timeout 600 qemu-system-x86_64 -nodefaults -display none -no-reboot -m 1024 -serial file:$layout.log \
    -drive if=virtio,format=raw,cache=unsafe,file=$layout.raw -kernel tree/boot/vmlinuz-* -initrd tree/boot/initrd.img-* \
    -append "root=/dev/vda3 rw console=ttyS0 quiet norandmaps panic=-1 init=/install $layout"
  grep -q '^GRUB is installed' $layout.log || { cat $layout.log >&2 && exit 1; }
done
rm -r tree
