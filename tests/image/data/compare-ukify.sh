#!/bin/bash
# Builds the same UKIs with ksbake ($1) and with the ukify in the tree $2, and prints a line for each that is equal.
set -euo pipefail
ksbake=$1 tree=$2

# ukify would add the hardware ids in that folder to an aarch64 UKI, unasked.
peer() {
  bwrap --bind "$tree" / --dev /dev --proc /proc --tmpfs /tmp --bind "$PWD" /mnt --chdir /mnt \
    --tmpfs /usr/lib/systemd/boot/hwids --setenv PATH /usr/bin:/usr/lib/systemd "$@"
}

fetch() {
  local settings
  settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
  mmdebstrap --quiet --variant=extract --aptopt="${settings:-APT::Install-Recommends false}" \
    --architectures="$2" --include="$3" --skip=check/qemu "$1" "$1-$2"
}

sections() {
  "$ksbake" uki inspect "$1" | grep -E '^\.|^  sha256|^[aN]' | paste - - | sort
}

compare() {
  peer ukify build "${@:2}" --output theirs.efi >&2
  "$ksbake" uki build "${@:2}" --output ours.efi
  diff <(sections theirs.efi) <(sections ours.efi) >&2
  echo "equal: $1"
}

fetch bookworm amd64 systemd-boot-efi
fetch trixie amd64 systemd-boot-efi,linux-image-cloud-amd64
fetch trixie arm64 systemd-boot-efi,linux-image-cloud-arm64
mkdir -p forky-amd64/usr/lib/systemd/boot
cp -r "$tree/usr/lib/systemd/boot/efi" forky-amd64/usr/lib/systemd/boot
seq 1001 >one && seq 50000 >two && echo code >ucode && echo BM >splash && printf '\xd0\x0d\xfe\xed' >dtb
openssl genpkey -quiet -algorithm RSA -out pcr.key
stubs=usr/lib/systemd/boot/efi
kernel=(trixie-amd64/boot/vmlinuz-*)
parts=(--os-release 'ID=test' --cmdline ' ro  a="b c"' --initrd one --initrd two)

# ukify finds no room for more sections in the oldest stub.
compare bookworm --stub bookworm-amd64/$stubs/linuxx64.efi.stub --linux "${kernel[0]}" "${parts[@]}"
for release in trixie forky; do
  compare "$release" --stub $release-amd64/$stubs/linuxx64.efi.stub --linux "${kernel[0]}" "${parts[@]}" \
    --splash splash --devicetree dtb --sbat $'sbat,1,a,b,c,d\nown,1,a,b,c,d'
done

arm=(trixie-arm64/boot/vmlinuz-*)
gzip -1 <"${arm[0]}" >arm.gz
for file in "${arm[0]}" arm.gz; do
  compare "aarch64 $file" --efi-arch aa64 --stub trixie-arm64/$stubs/linuxaa64.efi.stub --linux "$file" "${parts[@]}"
done

addon=(--stub "forky-amd64/$stubs/addonx64.efi.stub")
compare add-on "${addon[@]}" --cmdline debug
compare profile "${addon[@]}" --profile $'ID=rescue\nTITLE=Rescue' --cmdline single
cp theirs.efi rescue.efi
full=(--stub "forky-amd64/$stubs/linuxx64.efi.stub" --linux "${kernel[0]}" "${parts[@]}" --microcode ucode)
policy=(--pcr-private-key pcr.key --pcr-banks 'sha256,sha384')
compare 'signed profiles' "${full[@]}" "${policy[@]}" --join-profile rescue.efi
openssl genpkey -quiet -algorithm RSA -out second.key
compare 'a key for each phase' "${full[@]}" --pcr-banks 'sha256 sha384' --pcr-private-key pcr.key --phases enter-initrd \
  --pcr-private-key second.key --phases 'enter-initrd:leave-initrd enter-initrd:leave-initrd:sysinit'
compare 'one signed profile' "${full[@]}" "${policy[@]}" --join-profile rescue.efi --sign-profile rescue --section .note:text
printf '%s\n' '[UKI]' 'Initrd=two # First.' 'Uname=7' 'SBAT=sbat,1,a,b,c,d' '  own,1,a,b,c,d' 'PCRBanks=sha256' \
  '[PCRSignature:initrd]' 'PCRPrivateKey=second.key' 'Phases=enter-initrd' >ukify.conf
compare configuration "${full[@]}" --config ukify.conf
compare 'signed policy' "${full[@]}" "${policy[@]}" --phases enter-initrd

inputs=()
for name in linux osrel cmdline initrd ucode uname sbat pcrpkey; do
  "$ksbake" uki extract ours.efi $name --output "part.$name"
  inputs+=("--$name=part.$name")
done
banks=(--bank={sha1,sha256,sha384,sha512})
diff <(peer systemd-measure calculate "${inputs[@]}" "${banks[@]}" 2>&1) <("$ksbake" uki measure ours.efi) >&2
echo 'equal: measurements'
