# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Assembling and signing the UKI of debian-server, beside ukify and beside hashing and writing that file.

hash_and_write() {
  openssl dgst -sha256 out/server.efi && dd if=out/server.efi of=uki.efi bs=256K conv=fsync
}

quietly build
"$ksbake" uki extract out/server.efi linux -o linux
"$ksbake" uki extract out/server.efi initrd -o initrd
cp "$tools/usr/lib/systemd/boot/efi/linuxx64.efi.stub" stub
uki=(--stub stub --linux linux --initrd initrd --cmdline ro --output uki.efi)
uki+=(--secureboot-private-key "$work/key" --secureboot-certificate "$work/cert")
for _ in $(seq $((7 * ROUNDS))); do
  measure uki time -a -f %M -o "$work/samples/uki-memory" "$ksbake" uki build "${uki[@]}"
  rm uki.efi
  measure ukify peer time -a -f %M -o "$work/samples/ukify-memory" ukify build --no-sign-kernel "${uki[@]}"
  rm uki.efi
  measure uki-floor hash_and_write
  rm uki.efi
done
compare 'UKI, ukify' ms uki ukify 0.2
compare 'UKI, hashing and writing it' ms uki uki-floor 1.5
compare 'UKI: memory, ukify' KiB uki-memory ukify-memory 0.33
