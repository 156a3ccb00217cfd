#!/bin/bash
# Compares the image in out with its copy in signed, which new.crt and pcr.key have signed, by outside tools.
set -euo pipefail
exec 3>&1 >&2

(cd signed && sha256sum --check --strict image-CHECKSUM)
qemu-img check signed/image.qcow2
pyspdxtools --infile signed/image.spdx.json
grep -q "$(sha256sum <signed/image.qcow2 | cut -c 1-64)" signed/image.spdx.json
cmp {out,signed}/image.lock

for folder in out signed; do
  qemu-img convert -O raw "$folder/image.qcow2" "$folder.raw"
  read -r start size < <(partx --noheadings --output START,SECTORS,TYPE "$folder.raw" | awk '/c12a7328/ { print $1, $2 }')
  qemu-img convert -O raw --image-opts "driver=raw,offset=$((start * 512)),size=$((size * 512)),file.filename=$folder.raw" esp
  fallocate --punch-hole --offset $((start * 512)) --length $((size * 512)) "$folder.raw"
done
qemu-img compare -f raw -F raw out.raw signed.raw

fsck.fat -n esp
mkdir files
mcopy -s -i esp '::*' files
openssl x509 -in new.crt -outform DER | cmp - files/ksbake.cer
cmp files/ksbake.cer signed/image.cer
cmp files/EFI/Linux/*.efi signed/image.efi
for program in files/EFI/{BOOT,ksbake}/grubx64.efi signed/image.efi; do
  sbverify --cert new.crt "$program"
  [[ $(sbverify --list "$program" | grep -c '^signature') == 1 ]]
done

for section in pcrpkey pcrsig; do
  objcopy -O binary --only-section=.$section signed/image.efi $section
done
openssl pkey -in pcr.key -pubout | cmp - pcrpkey
grep -q "$(openssl rsa -in pcr.key -RSAPublicKey_out -outform DER | sha256sum | cut -c 1-64)" pcrsig
echo checked >&3
