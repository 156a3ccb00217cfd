#!/bin/bash
# Makes version $1 of the package "greeting" the only one in a flat apt repository, which key.gpg signs.
set -euo pipefail
GNUPGHOME=$(mktemp -d)
export GNUPGHOME
trap 'gpgconf --kill all; rm -rf "$GNUPGHOME"' EXIT
if [[ -e secret.gpg ]]; then
  gpg --batch --import secret.gpg
else
  gpg --batch --passphrase '' --quick-generate-key repository ed25519
  gpg --export >key.gpg
  gpg --export-secret-keys >secret.gpg
fi

mkdir -p package/{DEBIAN,usr/bin} repository
echo "version $1" >package/usr/bin/greeting
printf 'Package: greeting\nVersion: %s\nArchitecture: all\nMaintainer: none\nInstalled-Size: 1\nDescription: a test\n' "$1" >package/DEBIAN/control
cd repository
deb=greeting_$1_all.deb
dpkg-deb --build ../package "$deb"

digest() {
  sha256sum "$1" | cut -d ' ' -f 1
}
printf 'Filename: ./%s\nSize: %s\nSHA256: %s\n' "$deb" "$(wc -c <"$deb")" "$(digest "$deb")" | cat ../package/DEBIAN/control - >Packages
printf 'Date: %s\nSHA256:\n %s %s Packages\n' "$(date -Ru)" "$(digest Packages)" "$(wc -c <Packages)" | gpg --clearsign >InRelease
