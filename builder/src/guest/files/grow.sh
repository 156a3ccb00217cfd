#!/bin/bash
# Grows the root file system into the space that the disk has gained since the image was built, even through LVM and
# LUKS.
set -euo pipefail
shopt -s nullglob
export LC_ALL=C
# The marker is empty until the work has begun, and is removed when the work is done.
marker=/var/lib/ksbake/grow

finish() {
  echo "$1"
  rm "$marker"
  exit
}

# On a disk that has grown, sfdisk prints warnings that read like errors, so its output is shown only if it fails.
change_table() {
  local said
  said=$(sfdisk --lock --no-reread --no-tell-kernel "$@" "$disk" 2>&1) || { echo "$said" >&2 && false; }
}

read -r source type < <(findmnt --noheadings --nofsroot --output SOURCE,FSTYPE /)
# The loop fills $stack with the devices from the root volume down to its last partition on the disk.
stack=() path=() last=-1
while read -r device kind; do
  # The hidden parts of a thin pool grow with the pool.
  [[ $device != *-tpool && $device != *_tdata && $device != *_tmeta ]] || continue
  path+=("$device $kind")
  if [[ $kind == part ]]; then
    start=$(<"/sys/class/block/${device##*/}/start")
    ((start < last)) || stack=("${path[@]}") last=$start
  elif [[ $kind == disk ]]; then
    disk=$device
    # lsblk continues with the next device below the logical volume.
    while ((${#path[@]} > 1)) && [[ ${path[-1]} != *' lvm' ]]; do unset 'path[-1]'; done
  fi
done < <(lsblk --inverse --list --noheadings --paths --output NAME,TYPE "$source")
partition=${stack[-1]% *}
number=$(<"/sys/class/block/${partition##*/}/partition")

# The GPT header records the position of its backup, which is the last sector of the original image.
last_sector=$(od --address-radix=n --format=u8 --skip-bytes=544 --read-bytes=8 "$disk")
[[ -s $marker ]] || (($(<"/sys/class/block/${disk##*/}/size") > last_sector + 1)) || finish 'The disk has not grown.'
for other in "/sys/class/block/${disk##*/}"/*/start; do
  (($(<"$other") <= last)) || finish "Another partition follows $partition, so the new space stays free."
done
command -v sfdisk >/dev/null || finish 'sfdisk is not installed, so the new space stays free.'

echo begun >"$marker"
sync "$marker"
change_table --relocate gpt-bak-std
change_table -N "$number" <<<', +'
partx --update --nr "$number" "$disk"

for ((level = ${#stack[@]} - 2; level >= 0; level--)); do
  read -r device kind <<<"${stack[level]}"
  below=${stack[level + 1]% *}
  if [[ $kind == crypt ]]; then
    # Resizing an open LUKS volume needs its passphrase. When it is next opened, it fills the device below it anyway.
    unused=$(($(blockdev --getsz "$below") - $(blockdev --getsz "$device")))
    ((unused <= 65536)) || cryptsetup resize "${device##*/}" </dev/null 2>/dev/null ||
      { echo "$device grows at the next boot." && exit; }
  else
    # The root volume gets only the new extents, so space that the kickstart left free in the group stays free.
    extents() { pvs --noheadings --options pv_pe_count "$below"; }
    before=$(extents)
    pvresize "$below"
    gained=$(($(extents) - before))
    IFS=/ read -r group pool < <(lvs --noheadings --separator / --options vg_name,pool_lv "$device" | tr -d ' ')
    if [[ -n $pool ]]; then
      # A fifth stays free, for the pool's metadata and for extending a pool that fills up.
      gained=$((gained * 4 / 5))
      ((gained == 0)) || lvextend --extents "+$gained" "$group/$pool"
    fi
    ((gained == 0)) || lvextend --extents "+$gained" "$device"
  fi
done

case $type in
  xfs) xfs_growfs / ;;
  ext?) resize2fs "$source" ;;
  btrfs) btrfs filesystem resize max / ;;
esac
finish 'The root file system has grown.'
