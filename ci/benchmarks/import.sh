# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Times `ksbake import` and the first login over ssh. libvirt runs in namespaces of its own, and the machine is emulated.

on_host() {
  nsenter --target "$host" --mount --pid --net --wdns="$PWD" env LIBVIRT_DEFAULT_URI=qemu:///system "$@"
}

import_and_log_in() {
  on_host "$ksbake" import out/server.qcow2 --name "$1" --user admin --ssh-key id.pub --virt-type qemu --wait || return
  on_host ssh -F /dev/null -i id -o BatchMode=yes -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null \
    "admin@$(on_host virsh domifaddr "$1" | grep -o '192[0-9.]*' | tail -n 1)" true
}

quietly build
ssh-keygen -q -t ed25519 -N '' -f id
unshare --mount --net --pid --fork --mount-proc --kill-child bash "$top/tests/image/data/libvirt-host.sh" >host.log &
namespaces=$!
until grep -qx ready host.log; do
  kill -0 $namespaces || fail 'libvirt did not start'
  sleep 0.5
done
host=$(pgrep --parent $namespaces)
for round in $(seq "$ROUNDS"); do
  measure import import_and_log_in "web$round"
  quietly on_host virsh destroy "web$round"
done
kill -KILL $namespaces
wait $namespaces 2>/dev/null || true
sample two-minutes 120000
compare 'import to ssh, two minutes' ms import two-minutes 1
