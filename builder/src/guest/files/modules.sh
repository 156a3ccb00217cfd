# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Lets DKMS and akmods sign the kernel modules that they build with this machine's key, which the kernel gets from shim.

akmods=/etc/pki/akmods

# Makes sure that the machine has its key. It fails while `ksbake import` has yet to hand one over.
module_key() {
  [[ -e $state/key || ! -e $state/import || ! -e /run/credentials/@system/ksbake.import ]] && make_key
}

# Gives akmods a copy of the key, because it signs under its own user. Only its two links change, so a key that it has
# made stays on the disk. A key that shim trusts, or that an admin has put in place of the links, stays in use.
share_key_with_akmods() {
  local private=$akmods/private/private_key.priv public=$akmods/certs/public_key.der
  [[ -d $akmods/private && (-L $private || ! -e $private) ]] || return 0
  if [[ -e $private ]] && { cmp -s "$private" "$key" || is_listed MokListRT "$public" || is_listed MokNew "$public"; }; then
    return
  fi
  module_key || return 0
  install -m 640 -g akmods "$state/key/cert.der" "$akmods/certs/ksbake.der" &&
    install -m 640 -g akmods "$key" "$akmods/private/ksbake.priv" &&
    ln -sf ksbake.der "$public" && sync -f "$akmods" && ln -sf ksbake.priv "$private"
}
