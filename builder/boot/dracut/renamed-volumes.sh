# shellcheck shell=sh
# This ends dracut's lvm_scan. A UKI names its logical volumes, and cannot be edited when one has been renamed or removed.
# So if one is missing, all are activated, and the boot goes on as soon as the root file system is there.
missing=
for volume in $(getargs rd.lvm.vg) $(getargs rd.lvm.lv); do
  [ -e "/dev/$volume" ] || missing="$missing $volume"
done
if [ -n "$missing" ]; then
  device=$(label_uuid_to_dev "$(getarg root=)")
  [ -e "$device" ] || { lvm vgchange --activate ay --sysinit 2>&1 | vinfo && udevadm settle; }
  for volume in $missing; do
    [ ! -e "$device" ] || cancel_wait_for_dev "/dev/$volume"
  done
fi
