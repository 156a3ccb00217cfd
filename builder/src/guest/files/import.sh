#!/bin/bash
# Talks to `ksbake import` at the first boot, over a virtio port.
# This script sends "ready". The host answers with three lines of Base64: the machine's key, its certificate, and the
# volume's passphrase, which may be empty. The script then sends messages, perhaps "recovery KEY", and finally "done" or
# "failed".
# shellcheck disable=SC2015
set -euo pipefail
port=/dev/virtio-ports/org.ksbake.import.0
# The marker is empty at the first boot. Encryption needs a second boot, at which the marker is not empty.
marker=/var/lib/ksbake/import
export IN_KSBAKE_IMPORT=1

# A write to the port blocks for as long as nobody is at its other end.
tell() {
  timeout 60 tee "$port" <<<"$1" >/dev/null
}

relay() {
  local line is_heard=yes
  while IFS= read -r line; do
    [[ $line == recovery\ * ]] || echo "$line"
    [[ $is_heard == no ]] || tell "$line" || is_heard=no
  done
}

finish() {
  rm "$marker"
  sync -f /var/lib/ksbake
  tell "$1" || true
  [[ $1 == 'done' ]] && exit
  exit 1
}

for _ in {1..60}; do
  [[ -e $port ]] || sleep 1
done
[[ -e $port ]] || { rm "$marker" && exit; }

if [[ -s $marker ]]; then
  ksbake-boot booted 2>&1 | relay || finish failed
  ksbake-boot is-bound && finish 'done'
  finish failed
fi

# The port cannot be opened twice at once. If the host does not answer, the machine makes its own key later.
exec 3<>"$port"
timeout 60 echo ready >&3 && read -r -t 60 key <&3 && read -r -t 60 certificate <&3 && read -r -t 60 passphrase <&3 ||
  { rm "$marker" && exit; }
exec 3>&-
printf '%s\n' "$key" "$certificate" | ksbake-boot take-key 2>&1 | relay || finish failed
[[ -n $passphrase ]] || finish 'done'

# From now on cloud-init must not look for data, as anyone could add a volume with some. It finishes from its cache.
if [[ -d /var/lib/cloud/instance ]]; then
  touch /var/lib/cloud/instance/manual-clean
elif [[ -d /etc/cloud ]]; then
  touch /etc/cloud/cloud-init.disabled
fi
{ printf %s "$passphrase" | base64 -d | ksbake-boot encrypt | sed -u 's/^/recovery /'; } 2>&1 | relay || finish failed
ksbake-boot revoke-image 2>&1 | relay || finish failed
# Growing an encrypted volume also needs a reboot, so it is started before this one.
[[ ! -e /var/lib/ksbake/grow ]] || /usr/libexec/ksbake/grow 2>&1 | relay || finish failed
echo encrypted >"$marker"
systemctl reboot --no-block
