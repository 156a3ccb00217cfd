#!/bin/bash
# Runs a command as root of a user namespace that has a binfmt handler for aarch64, as a host with qemu-user set up
# has. The real host's handlers stay as they are.
set -euo pipefail
if [[ ${1:-} == --inside ]]; then
  mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
  grep -h '^:' /usr/lib/binfmt.d/qemu-aarch64{,-static}.conf 2>/dev/null | sed -n 1p >/proc/sys/fs/binfmt_misc/register || true
  [[ -e /proc/sys/fs/binfmt_misc/qemu-aarch64 ]]
  QEMU_CPU=cortex-a72 exec "${@:2}"
fi
# The shell gets its capabilities back by starting anew, once it has its ids.
# shellcheck disable=SC2016
unshare --user --mount sh -c 'until [ "$(id -g)" = 0 ]; do sleep 0.1; done; exec bash "$@"' - "$0" --inside "$@" <&0 &
while [[ $(readlink /proc/$!/ns/user) == "$(readlink /proc/$$/ns/user)" ]]; do sleep 0.05; done
for map in uid_map gid_map; do
  echo '0 0 65536' >"/proc/$!/$map"
done
wait $!
