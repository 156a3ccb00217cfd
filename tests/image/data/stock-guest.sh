#!/bin/bash
# Runs as the first process of a VM, and installs GRUB in the layout $1.
set -euo pipefail
export PATH=/usr/sbin:/usr/bin DM_DISABLE_UDEV=1

# Debian's cloud images have /boot in the root file system, and Fedora has it on a partition of its own.
if [[ $1 != debian ]]; then
  boot=/dev/vda2
  if [[ $1 == lvm ]]; then
    vgcreate system $boot && lvcreate --extents 100%FREE --name boot system
    boot=/dev/system/boot
  fi
  mkfs.xfs -q $boot && mount $boot /mnt && mv /boot/* /mnt && umount /mnt && mount $boot /boot
fi
mkfs.fat -F 32 /dev/vda1 && mount --mkdir /dev/vda1 /boot/efi
printf '%s\n' GRUB_TIMEOUT=0 GRUB_DISTRIBUTOR=Debian 'GRUB_CMDLINE_LINUX="console=ttyS0 norandmaps"' >/etc/default/grub
grub-install --target=x86_64-efi --no-nvram --force-extra-removable
grub-mkconfig --output=/boot/grub/grub.cfg

# Fedora calls the folder grub2, and starts shim through the fallback loader.
if [[ $1 == fedora ]]; then
  mv /boot/grub /boot/grub2
  rm -f /boot/efi/EFI/BOOT/grub*
  cp /boot/efi/EFI/debian/fbx64.efi /boot/efi/EFI/BOOT
  # shellcheck disable=SC2016 # GRUB expands them.
  printf '%s\n' "search --no-floppy --fs-uuid --set=dev $(grub-probe --target=fs_uuid /boot)" 'set prefix=($dev)/grub2' \
    'export $prefix' 'configfile $prefix/grub.cfg' >/boot/efi/EFI/debian/grub.cfg
fi
umount --recursive /boot/efi
[[ $1 == debian ]] || umount /boot
mount -o remount,ro /
echo 'GRUB is installed'
# The kernel stops when its first process ends, so the line needs time to leave the serial port.
sleep 1
