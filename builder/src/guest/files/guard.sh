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

# Prints the devices that underlie the block device $1, looking through LVM.
foundations() {
  case $(cat "/sys/class/block/$1/dm/uuid" 2>/dev/null) in
    LVM-*) for slave in "/sys/class/block/$1/slaves/"*; do foundations "${slave##*/}"; done ;;
    *) echo "$1" ;;
  esac | sort -u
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

lsblk --noheadings --raw --output KNAME,UUID | while read -r device uuid; do
  case " $inner_uuids " in
    *" ${uuid:-none} "*) [ "$(foundations "$device")" = "$volume" ] || refuse "$device poses as one of this machine's volumes" ;;
  esac
done
