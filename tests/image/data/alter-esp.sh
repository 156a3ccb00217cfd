# shellcheck shell=bash disable=SC2034 # The caller uses $uki.
# Copies the files in out to bad, and defines functions that change the ESP of that copy.

rm -rf bad && cp -r --no-preserve=mode out bad
[[ -e original.raw ]] || qemu-img convert -O raw out/image.qcow2 original.raw
offset=$(partx --noheadings --output START,TYPE original.raw | awk '/c12a7328/ { print $1 * 512 }')
uki=$(basename "$(mdir -b -i "original.raw@@$offset" ::EFI/Linux)")

# Copies the file $1 to the path $2 on the ESP. The copy has only the ESP and the partition table, and no checksums.
add() {
  cp --sparse=always original.raw bad.raw
  fallocate --punch-hole --offset $((offset + (300 << 20))) --length 1900M bad.raw
  mcopy -o -i "bad.raw@@$offset" "$1" "$2"
  qemu-img convert -O qcow2 bad.raw bad/image.qcow2
  rm bad/image-CHECKSUM
}

# Changes some bytes of the file $1 on the ESP.
flip() {
  mcopy -no -i "original.raw@@$offset" "$1" flipped
  printf altered | dd of=flipped bs=1 seek=40000 conv=notrunc status=none
  add flipped "$1"
}
