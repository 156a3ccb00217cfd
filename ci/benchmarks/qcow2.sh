# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Writing the compressed image, beside qemu-img; reading it and signing it again; and a disk of 1 TB.

quietly build
quietly "$ksbake" key new --key other.key --cert other.crt
for _ in $(seq "$ROUNDS"); do
  measure terabyte build --size 1T
  measure usual-size build
  sample qcow2 "$(awk '$1 == "qcow2" { print $2 * 1000 }' out/server.log)"
  qemu-img convert -O raw out/server.qcow2 raw
  measure qemu-img convert raw
  sample qcow2-size "$(du -k --apparent-size out/server.qcow2 | cut -f 1)"
  sample qemu-img-size "$(du -k --apparent-size peer.qcow2 | cut -f 1)"
  measure audit "$ksbake" audit out/server.qcow2
  measure resign "$ksbake" resign out/server.qcow2 --key other.key --cert other.crt --no-test -o signed
done
compare 'qcow2, qemu-img' ms qcow2 qemu-img 0.5
compare 'qcow2: size, qemu-img' KiB qcow2-size qemu-img-size 1.02
compare 'a disk of 1 TB, one of 10 GB' ms terabyte usual-size 1.2
compare 'audit, qemu-img' ms audit qemu-img
sample ten-seconds 10000
compare 'resign, ten seconds' ms resign ten-seconds 1
