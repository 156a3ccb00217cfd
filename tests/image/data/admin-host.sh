#!/bin/bash
# Makes a tree of Debian 13 in $1, with what an admin runs VMs with: libvirt, Cockpit, a browser and the virt-* tools.
set -euo pipefail
tree=$1
recipe=$(cksum <"$0")
[[ $(cat "$tree/complete" 2>/dev/null) != "$recipe" ]] || exit 0
rm -rf "$tree"

packages=(ca-certificates chromium-driver cockpit-machines cockpit-system cockpit-ws dbus dnsmasq-base fonts-dejavu-core
  guestfs-tools iproute2 iptables libguestfs-xfs libvirt-clients libvirt-daemon-system ovmf openssh-client python3-selenium
  qemu-system-modules-spice qemu-system-x86 qemu-utils swtpm-tools virt-install xorriso)
host_settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
# libguestfs needs a kernel for its appliance, but not that kernel's initrd.
INITRD=No mmdebstrap --variant=apt --aptopt="${host_settings:-APT::Install-Recommends false}" --dpkgopt=force-unsafe-io \
  --dpkgopt='path-exclude=/usr/share/'{doc,info,locale,man}'/*' --include="${packages[*]} linux-image-cloud-amd64" trixie "$tree"
echo "$recipe" >"$tree/complete"
