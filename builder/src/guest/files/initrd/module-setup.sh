#!/bin/bash
# This dracut module keeps a signed initrd from trusting unsigned data on the disk.
# shellcheck disable=SC2154 # dracut sets these variables.

check() {
  # kdump's initrd is not part of a UKI and mounts no root file system, so it does not need this module.
  [[ -z ${IN_KDUMP:-} ]]
}

depends() {
  echo systemd
}

install() {
  inst_multiple ln mkdir rm tr
  rm -f "$initdir/init"
  inst_script "$moddir/init.sh" /init
  inst_hook pre-pivot 50 "$moddir/rescue.sh"
  # Under a UKI, dracut's FIPS check wants an HMAC file beside it, which only a distribution's own UKIs have. It checks
  # the kernel in /boot instead, as it does under GRUB, and Secure Boot checks the UKI.
  [[ ! -e $initdir/sbin/fips.sh ]] || echo 'is_uki() { return 1; }' >>"$initdir/sbin/fips.sh"
  [[ -e /etc/ksbake/volume.conf ]] || return 0
  inst_multiple cat cut dmsetup findmnt lsblk readlink sha256sum sort /etc/ksbake/volume.conf /usr/libexec/ksbake/guard
  inst_simple "$moddir/ksbake-guard-root.service" "$systemdsystemunitdir/ksbake-guard-root.service"
  $SYSTEMCTL -q --root "$initdir" enable ksbake-guard-root.service
}
