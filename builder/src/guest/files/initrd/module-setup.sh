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
  [[ -e /etc/ksbake/volume.conf ]] || return 0
  inst_multiple cat cut dmsetup findmnt lsblk readlink sha256sum sort /etc/ksbake/volume.conf /usr/libexec/ksbake/guard
  inst_simple "$moddir/ksbake-guard-root.service" "$systemdsystemunitdir/ksbake-guard-root.service"
  $SYSTEMCTL -q --root "$initdir" enable ksbake-guard-root.service
}
