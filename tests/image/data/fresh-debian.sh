#!/bin/bash
# Runs the shell commands $2 in the Debian 13 tree $1, from its /root. A tree that does not exist yet is made first,
# with only apt and the essential packages. The commands see none of the host's programs or environment.
set -euo pipefail
tree=$1 commands=$2

if [[ ! -e $tree ]]; then
  host_settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
  mmdebstrap --variant=apt --aptopt="${host_settings:-APT::Install-Recommends false}" --dpkgopt=force-unsafe-io \
    trixie "$tree" >&2
  cp --remove-destination /etc/{hosts,resolv.conf} "$tree/etc"
  printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$tree/usr/sbin/policy-rc.d"
fi

# bwrap makes the tree the real root. Under chroot, ksbake could not make namespaces of its own.
exec bwrap --bind "$tree" / --dev-bind /dev /dev --bind /sys /sys --unshare-pid --proc /proc --cap-add ALL \
  --die-with-parent --chdir /root --clearenv --setenv HOME /root --setenv PATH /usr/sbin:/usr/bin \
  --setenv DEBIAN_FRONTEND noninteractive bash -euo pipefail -c "$commands"
