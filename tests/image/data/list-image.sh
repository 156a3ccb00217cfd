#!/bin/bash
# Prints the packages and files of the image $1, whose last partition holds its root. It mounts, so it wants a mount
# namespace of its own. Left out is what differs between any two builds that are not asked to be reproducible.
set -euo pipefail
qemu-img convert -O raw "$1" raw
start=$(partx --noheadings --output START raw | tail -n 1)
mkdir -p mounted
mount -o "loop,ro,offset=$((start * 512))" raw mounted
rm raw

chroot mounted bash -euo pipefail <<'EOF'
export LC_ALL=C
grep -v '^Conffiles\|^$' /var/lib/dpkg/status | awk '/^Package/ { name = $2 } { print name, $0 }'
sed -n 's/^Package: /automatic /p' /var/lib/apt/extended_states | sort
# Owners go by name, as accounts get their numbers in the order of their installation.
cut -d: -f1 /etc/{passwd,group} | sort
find / -printf '%p %y %m %u:%g %n %l\n' | sort
# These hold the volumes' UUIDs, the accounts' numbers, or something in the order of its installation.
find / -type f -regextype egrep ! -regex '/boot/(grub/.*|initrd.*)|/etc/(fstab|kernel/cmdline)|/var/lib/ksbake/.*' \
  ! -regex '/etc/(passwd|group|g?shadow)-?|/var/lib/(apt/extended_states|dpkg/(status|triggers/File))' \
  -exec sha256sum {} + | sort -k 2
EOF
