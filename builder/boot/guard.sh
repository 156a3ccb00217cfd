#!/bin/sh
# Fails unless this machine's file systems are on its own encrypted volume. A UUID or a name does not prove that,
# because anyone who can write to the disk can give the same ones to another volume. The script runs in the initrd
# before anything is read from the root file system, and again in the system once the other file systems are mounted.
# shellcheck disable=SC1091,SC2015,SC2154 # ksbake-boot writes the settings.
. /etc/ksbake/volume.conf
root=/
[ ! -e /etc/initrd-release ] || root=/sysroot

refuse() {
  echo "ksbake-guard: refusing to start: $1"
  exit 1
}

# Prints the devices that underlie the block device $1. It looks through LVM, or with $2 through all but that device.
foundations() {
  case $(cat "/sys/class/block/$1/dm/uuid" 2>/dev/null) in
    LVM-*) ;;
    *) [ "${2:-$1}" != "$1" ] || { echo "$1" && return; } ;;
  esac
  for slave in "/sys/class/block/$1/slaves/"*; do
    if [ -e "$slave" ]; then foundations "${slave##*/}" "${2-}"; else echo "$1"; fi
  done | sort -u
}

[ "$volume_format" = 1 ] || refuse "its settings have format $volume_format"
source=$(readlink -f "$(findmnt --noheadings --nofsroot --output SOURCE "$root")")
volume=$(foundations "${source##*/}")

# The LUKS header is not authenticated, so it could specify no cipher at all, or encrypt only a part of the volume.
name=$(cat "/sys/class/block/$volume/dm/name" 2>/dev/null) &&
  [ "$(dmsetup table "$name" | cut -d ' ' -f 3,4)" = "crypt $cipher" ] ||
  refuse 'the root file system is not wholly encrypted'

token=$root/etc/ksbake/root-token
[ ! -L "$root/etc" ] && [ ! -L "$root/etc/ksbake" ] && [ ! -L "$token" ] && [ -f "$token" ] &&
  [ "$(sha256sum <"$token")" = "$token_digest  -" ] ||
  refuse "the root file system is not this machine's"

# LVM records each change in the root file system before it makes it. If the power failed after root had moved a volume,
# and before ksbake-boot had followed, the list of the inner file systems is out of date.
if [ -n "$inner_uuids" ] && [ -d /etc/lvm/archive ] && find /etc/lvm/archive -type f -newer /etc/ksbake/volume.conf \
  -exec grep -hE "^description = .*executing '[^']*(lvconvert|lvextend|lvresize|pvmove)" {} + | grep -q .; then
  inner_uuids=
fi

# lsblk would print no UUIDs where SELinux keeps it from udev's database.
database=$(udevadm info --export-db) &&
  devices=$(printf '%s\n' "$database" | sed -n '/^P: /{s|.*/||;h}; /^E: ID_FS_UUID_ENC=/{s/[^=]*=//;x;G;s/\n/ /p}') &&
  [ -n "$devices" ] || refuse 'udev cannot list the devices'
echo "$devices" | while read -r device uuid; do
  case " $early_uuids $inner_uuids " in
    *" ${uuid:-none} "*)
      [ "$(foundations "$device" "$volume")" = "$volume" ] || refuse "$device poses as one of this machine's volumes"
      ;;
  esac
done
