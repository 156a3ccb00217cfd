#!/bin/bash
# Makes a tree of Debian testing in $1, and sets it up with the ci/setup of the repository $2, as a user's host.
set -euo pipefail
tree=$1 repository=$2
recipe=$(cat "$0" "$repository/ci/setup" | cksum)
[[ $(cat "$tree/complete" 2>/dev/null) != "$recipe" ]] || exit 0
rm -rf "$tree"

# The tests bring the binary and the Python tools with them.
setup='ln -s /bin/true /usr/local/bin/cargo && mkdir -p /tmp/target/python-tools && cd /tmp &&
  cp ci/python-tools.txt target/python-tools/complete && ci/setup --tests'
host_settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
mmdebstrap --variant=apt --aptopt="${host_settings:-APT::Install-Recommends false}" --dpkgopt=force-unsafe-io \
  --dpkgopt='path-exclude=/usr/share/'{doc,info,locale}'/*' --include=dnf5,openssh-server \
  --customize-hook="copy-in ${repository@Q}/ci /tmp" \
  --customize-hook="chroot \"\$1\" env -u CARGO_TARGET_DIR sh -c '${setup//$'\n'/}'" forky "$tree"
echo "$recipe" >"$tree/complete"
