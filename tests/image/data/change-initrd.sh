#!/bin/bash
# Adds a hook to the initrd $2 in /boot, the third partition of the stopped disk $1. The hook would create /run/$3.
set -euo pipefail
disk=$1 initrd=boot/$2 mark=$3
hooks=var/lib/dracut/hooks/pre-pivot
mkdir -p "addition/$hooks" boot
echo ": >/run/$mark" >"addition/$hooks/00-$mark.sh"

qemu-img convert -O raw "$disk" raw
read -r start size < <(partx --noheadings --output START,SECTORS --nr 3 raw)
mount -o "loop,offset=$((start * 512)),sizelimit=$((size * 512))" raw boot
# The kernel reads one archive after another, each from a multiple of four bytes.
truncate --size %4 "$initrd"
(cd addition && find . | cpio --create --format newc --quiet) >>"$initrd"
umount boot
qemu-img convert -O qcow2 raw "$disk"
rm raw
