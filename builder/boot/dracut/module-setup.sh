#!/bin/bash
# This dracut module keeps a signed initrd from trusting unsigned data on the disk, and from needing an edit.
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
  [[ ! -e $initdir/sbin/lvm_scan ]] || cat "$moddir/renamed-volumes.sh" >>"$initdir/sbin/lvm_scan"
  # A host-only initrd holds root's password hash, and anyone can read an initrd. The new value matches no password. It
  # does not lock the account, as sulogin would then give a shell without asking.
  # shellcheck disable=SC2016
  [[ ! -e $initdir/etc/shadow ]] || sed -i 's/^root:[^:]*/root:$6$removed$/' "$initdir/etc/shadow"
  # NvPCRs are masked here as they are in the system.
  local definition
  for definition in /usr/lib/nvpcr/*.nvpcr; do
    [[ ! -e $definition ]] || { mkdir -p "$initdir/etc/nvpcr" && : >"$initdir/etc/nvpcr/${definition##*/}"; }
  done
  [[ -e /etc/ksbake/volume.conf ]] || return 0
  inst_multiple cat cut dmsetup findmnt readlink sed sha256sum sort udevadm /usr/libexec/ksbake/guard
  # The other file systems can change without a new UKI, as the system's guard checks them.
  mkdir -p "$initdir/etc/ksbake"
  sed /^inner_uuids=/d /etc/ksbake/volume.conf >"$initdir/etc/ksbake/volume.conf"
  inst_simple "$moddir/ksbake-guard-root.service" "$systemdsystemunitdir/ksbake-guard-root.service"
  $SYSTEMCTL -q --root "$initdir" enable ksbake-guard-root.service
  # The volume's key is sealed to the firmware's value of PCR 7, so no unit may extend it. systemd-pcrosseparator does.
  local unit
  for unit in "$initdir$systemdsystemunitdir"/systemd-pcr*.service; do
    ! grep -qsw -e --pcr=7 "$unit" || ln -sf /dev/null "$initdir$systemdsystemconfdir/${unit##*/}"
  done
}
