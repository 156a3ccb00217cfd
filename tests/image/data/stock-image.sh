#!/bin/bash
# Installs Debian 13 with its signed GRUB into debian.raw and fedora.raw, which have those distributions' layouts.
# GRUB's own tools write the boot files, in a sandbox whose only disk is the image's loop device.
set -euo pipefail

settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
mmdebstrap --quiet --variant=apt --aptopt="${settings:-APT::Install-Recommends false}" --dpkgopt=force-unsafe-io \
  --include=grub-efi-amd64-signed,linux-image-cloud-amd64,shim-signed,systemd-sysv,udev,zstd trixie tree
mkdir -p tree/boot/efi tree/etc/default root
printf 'GRUB_TIMEOUT=0\nGRUB_DISTRIBUTOR=Debian\nGRUB_TERMINAL=console\nGRUB_CMDLINE_LINUX="console=ttyS0 norandmaps"\n' >tree/etc/default/grub
systemctl --quiet --root=tree mask systemd-firstboot.service

loop=
release() {
  ! mountpoint --quiet root || umount --recursive root
  [[ -z $loop ]] || losetup --detach "$loop"
  loop=
}
trap release EXIT

# Makes the image $1 with partitions of the sizes that follow, and attaches it.
attach() {
  local image=$1 size options=()
  truncate -s 1800M "$image"
  for size in "${@:2}"; do options+=("--new=0:0:$size"); done
  sgdisk "${options[@]}" --typecode=1:ef00 "$image" >/dev/null
  loop=$(losetup --find --show --partscan "$image")
  mkfs.fat -F 32 "${loop}p1" >/dev/null
}

# Runs GRUB's tools in the mounted image. update-grub names the root by its UUID only if udev has a link for that.
install_grub() {
  local device binds=()
  for device in "$loop" "$loop"p*; do binds+=(--dev-bind "$device" "$device"); done
  bwrap --bind root / --dev /dev "${binds[@]}" --proc /proc --ro-bind /sys /sys --setenv PATH /usr/sbin:/usr/bin \
    --symlink "$1" "/dev/disk/by-uuid/$(blkid --probe --output=value --match-tag=UUID "$1")" \
    sh -ec "grub-install --target=x86_64-efi --no-nvram --force-extra-removable && update-grub" >&2
}

# Debian's cloud images have /boot in an ext4 root.
attach debian.raw +120M 0
mke2fs -q -t ext4 -d tree "${loop}p2"
mount "${loop}p2" root && mount "${loop}p1" root/boot/efi
install_grub "${loop}p2"
release

# Fedora has /boot on a partition of its own, with grub2 in it, and starts shim through the fallback loader.
attach fedora.raw +120M +400M 0
mkfs.xfs -q "${loop}p2" && mke2fs -q -t ext4 -d tree "${loop}p3"
mount "${loop}p3" root && rm -r root/boot/* && mount "${loop}p2" root/boot && cp -a tree/boot/. root/boot
mount "${loop}p1" root/boot/efi
install_grub "${loop}p3"
mv root/boot/grub root/boot/grub2
(
  cd root/boot/efi/EFI
  rm -f BOOT/grub* && cp debian/fbx64.efi BOOT
  uuid=$(blkid --probe --output=value --match-tag=UUID "${loop}p2")
  # shellcheck disable=SC2016 # GRUB expands them.
  printf '%s\n' "search --no-floppy --fs-uuid --set=dev $uuid" 'set prefix=($dev)/grub2' 'export $prefix' \
    'configfile $prefix/grub.cfg' >debian/grub.cfg
)
release
rm -r tree
