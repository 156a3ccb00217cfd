#!/bin/bash
# Unpacks packages of the Debian release $1 into the folder $2, without their dependencies.
set -euo pipefail
release=$1 folder=$2
[[ ! -e $folder/complete ]] || exit 0
rm -rf "$folder"

settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
# shellcheck disable=SC2016 # mmdebstrap expands them.
PACKAGES=${*:3} mmdebstrap --quiet --variant=extract --aptopt="${settings:-APT::Install-Recommends false}" \
  --extract-hook='cd "$1" && APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get -o APT::Sandbox::User=root download $PACKAGES' \
  "$release" "$folder"
cd "$folder"
for package in *.deb; do
  dpkg-deb --extract "$package" .
done

# Debian's signed GRUB cannot read /loader/entries, so this makes one that can.
if [[ -e usr/lib/grub/x86_64-efi/blsuki.mod ]]; then
  printf 'sbat,1,SBAT Version,sbat,1,none\ngrub,9,GRUB,grub,2.14,none\n' >sbat.csv
  grub-mkimage --format=x86_64-efi --directory=usr/lib/grub/x86_64-efi --prefix=/EFI/debian --sbat=sbat.csv \
    --output=grub-with-blscfg.efi blsuki boot btrfs configfile echo ext2 fat linux loadenv normal part_gpt part_msdos \
    peimage search test xfs
fi
touch complete
