#!/bin/bash
# Stands in for `ksbake build --json`, which takes minutes. The real ksbake reads the same arguments and plans the
# image. This script then leaves what a real build leaves: the outputs, the log, and dnf's downloads in the cache.
set -euo pipefail
PATH=/usr/bin:/bin
for word; do
  case $word in
    --name=*) name=${word#*=} ;;
    --output=*) out=${word#*=} ;;
    --cache-dir=*) cache=${word#*=} ;;
  esac
done

if ! "$KSBAKE" check "${@:2}" >"$PLAN"; then
  mkdir -p "$out/$name.failed"
  echo error >"$out/$name.failed/$name.log"
  echo '{"error": "the kickstart cannot be built", "folder": null, "outputs": [], "stages": [], "test": null}'
  exit 2
fi

downloads=$cache/v1/dnf/0123456789abcdef/koji-fedcba9876543210/packages
mkdir -p "$out" "$downloads"
cp "$RPMS"/*.rpm "$downloads"
outputs=()
for suffix in .qcow2 .efi .cer .vars.fd .lock .spdx.json -CHECKSUM; do
  echo "$suffix" >"$out/$name$suffix"
  outputs+=("{\"name\": \"$name$suffix\", \"size\": 1, \"sha256\": \"0a\"}")
done
echo log >"$out/$name.log"

# A kickstart that mentions curl installs it in a script. Every kickstart removes a package there.
package() {
  echo "{\"name\": \"$1\", \"version\": \"$2\", \"arch\": \"noarch\", \"installed\": $3, \"by_script\": $4}"
}
packages=("$(package bash 5.2-1.fc44 true false)" "$(package shadow-utils 2:5.2-1.fc44 true false)")
packages+=("$(package firewalld 2.4-1.fc44 false false)")
! grep -q curl "$2" || packages+=("$(package curl 8.18-1.fc44 true true)")
IFS=,
echo "{\"format\": 1, \"packages\": [${packages[*]}]}" >"$out/$name.lock"
echo "{\"error\": null, \"folder\": \"$out\", \"outputs\": [${outputs[*]}], \"stages\": [], \"test\": null}"
