#!/bin/bash
# Gives the root file system what the disk has gained since the image was built, through LVM and LUKS too.
set -euo pipefail
shopt -s nullglob
export LC_ALL=C
# It is empty until the work has begun, and goes once that is done.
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
# The devices from the root volume down to its partition that lies last on the disk.
stack=() path=() last=-1
while read -r device kind; do
  path+=("$device $kind")
  if [[ $kind == part ]]; then
    start=$(<"/sys/class/block/${device##*/}/start")
    ((start < last)) || stack=("${path[@]}") last=$start
  elif [[ $kind == disk ]]; then
    disk=$device
    path=("${path[0]}")
  fi
done < <(lsblk --inverse --list --noheadings --paths --output NAME,TYPE "$source")
partition=${stack[-1]% *}
number=$(<"/sys/class/block/${partition##*/}/partition")

# The GPT's header says where its backup is: in the last sector of the image.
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
    # Growing an open volume takes its passphrase. Opened anew, it fills what it lies on.
    unused=$(($(blockdev --getsz "$below") - $(blockdev --getsz "$device")))
    ((unused <= 65536)) || cryptsetup resize "${device##*/}" </dev/null 2>/dev/null ||
      { echo "$device grows at the next boot." && exit; }
  else
    # The root gets only what is new, so that room which the kickstart left in the group stays free.
    extents() { pvs --noheadings --options pv_pe_count "$below"; }
    before=$(extents)
    pvresize "$below"
    gained=$(($(extents) - before))
    ((gained == 0)) || lvextend --extents "+$gained" "$device"
  fi
done

case $type in
  xfs) xfs_growfs / ;;
  ext?) resize2fs "$source" ;;
  btrfs) btrfs filesystem resize max / ;;
esac
finish 'The root file system has grown.'
