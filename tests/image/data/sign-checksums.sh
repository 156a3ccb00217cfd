#!/bin/bash
# Has a publisher sign out/image-CHECKSUM, and exports that key and a stranger's.
set -eu
GNUPGHOME=$(mktemp -d)
export GNUPGHOME
trap 'gpgconf --kill all; rm -rf "$GNUPGHOME"' EXIT
for name in publisher stranger; do
  gpg --batch --passphrase '' --quick-generate-key $name ed25519
  gpg --armor --export $name >$name.asc
done
gpg --batch --clearsign --local-user publisher out/image-CHECKSUM
mv out/image-CHECKSUM{.asc,}
