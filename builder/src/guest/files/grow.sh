#!/bin/bash
# Shares the space that the disk has gained since the image was built among the volumes that may grow, even through LVM
# and LUKS. Each step aims at a size that follows from the sizes before the first step, so after a power cut the next
# boot reaches the same result.
set -euo pipefail
shopt -s nullglob inherit_errexit
export LC_ALL=C
# The marker says what may grow, and is removed when the work is done. Its sizes are in MiB, and a limit of 0 is none:
#   partition NUMBER LIMIT
#   group NAME PERCENT_TO_KEEP_FREE
#   volume POOL_OR_DASH NAME WEIGHT PERCENT LIMIT
marker=/var/lib/ksbake/grow
# This file is there once the work has begun. It has "extents COUNT" for the group, and "size NAME KIB" for each volume.
before=$marker.before

finish() {
  echo "$1"
  sync
  rm "$marker"
  rm -f "$before"
  exit
}

# Prints the rest of the line that starts with $1.
value() {
  sed -n "s/^$1 //p" "${2:-$marker}"
}

# Runs the LVM report $1, for the fields $2, with sizes in KiB.
report() {
  "$1" --noheadings --nosuffix --units k --options "${@:2}" | sed 's/^ *//; s/\.00$//'
}

# On a disk that has grown, sfdisk prints warnings that read like errors, so its output is shown only if it fails.
change_table() {
  local said
  said=$(sfdisk --lock --no-reread --no-tell-kernel "$@" "$disk" 2>&1) || { echo "$said" >&2 && false; }
}

# Makes whatever lies in the device $1 use all of it.
fill() {
  local type name unused extents
  type=$(blkid --probe --match-tag TYPE --output value "$1")
  case $type in
    crypto_LUKS)
      for name in "/sys/class/block/$(basename "$(realpath "$1")")"/holders/*/dm/name; do
        name=$(<"$name")
        # Resizing an open LUKS volume needs its passphrase. When it is next opened, it fills the device below it anyway.
        unused=$(($(blockdev --getsz "$1") - $(blockdev --getsz "/dev/mapper/$name")))
        if ((unused <= 65536)) || cryptsetup resize "$name" </dev/null 2>/dev/null; then
          fill "/dev/mapper/$name"
        else
          waiting+=" $name"
        fi
      done
      ;;
    LVM2_member)
      pvresize "$1"
      extents=$(report vgs vg_extent_count "$group")
      share - $(((extents - $(value extents "$before")) * (100 - kept) / 100))
      ;;
    xfs | ext? | btrfs)
      name=$(findmnt --noheadings --first-only --output TARGET --source "$1") || { echo "$1 is not mounted." && return; }
      case $type in
        xfs) xfs_growfs "$name" ;;
        btrfs) btrfs filesystem resize max "$name" ;;
        *) resize2fs "$1" ;;
      esac
      ;;
  esac
}

# Shares $2 new extents among the volumes of the thin pool $1, or with a dash among those that lie in no pool.
share() {
  local unit shares name extents gained size
  unit=$(report vgs vg_extent_size "$group")
  shares=$(awk -v pool="$1" -v gain="$2" -v unit="$unit" -f /usr/libexec/ksbake/share.awk "$marker" "$before")
  while read -r name extents gained <&3; do
    size=$(report lvs lv_size "$group/$name")
    ((size >= extents * unit)) || lvextend --extents "$extents" "$group/$name"
    if grep -qF "volume $name " "$marker"; then share "$name" "$gained"; else fill "/dev/$group/$name"; fi
  done 3<<<"$shares"
}

root=$(findmnt --noheadings --nofsroot --output SOURCE /)
disk=$(lsblk --inverse --list --noheadings --paths --output NAME,TYPE "$root" | awk '$2 == "disk" && !seen++ { print $1 }')
sectors=$(<"/sys/class/block/${disk##*/}/size")
# The GPT header records the position of its backup, which is the last sector of the original image.
last_sector=$(od --address-radix=n --format=u8 --skip-bytes=544 --read-bytes=8 "$disk")
[[ -e $before ]] || ((sectors > last_sector + 1)) || finish 'The disk has not grown.'

read -r number limit <<<"$(value partition)"
read -r group kept <<<"$(value group)"
last=-1
for entry in "/sys/class/block/${disk##*/}"/*/start; do
  (($(<"$entry") < last)) || last=$(<"$entry") partition=${entry%/start}
done
[[ $(<"$partition/partition") == "$number" ]] || finish 'The last partition may not grow, so the new space stays free.'
command -v sfdisk >/dev/null || finish 'sfdisk is not installed, so the new space stays free.'

if [[ ! -e $before ]]; then
  if [[ -n $group ]]; then
    report vgs vg_extent_count "$group" | sed 's/^/extents /'
    report lvs lv_name,lv_size "$group" | sed 's/^/size /'
  fi >"$before.new"
  sync "$before.new"
  mv "$before.new" "$before"
  sync -f "$before"
fi
change_table --relocate gpt-bak-std
# The backup of the table takes 33 sectors.
size=+
((limit == 0 || last + limit * 2048 > sectors - 33)) || size=${limit}MiB
change_table -N "$number" <<<", $size"
partx --update --nr "$number" "$disk"
waiting=
fill "/dev/${partition##*/}"
[[ -z $waiting ]] || { echo "These encrypted volumes grow at the next boot:$waiting" && exit; }
finish 'The volumes have grown.'
