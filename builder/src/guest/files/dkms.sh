# shellcheck shell=bash disable=SC2034 # DKMS reads this file, and uses the variables.
# Has DKMS sign modules with this machine's key, unless an earlier file names another. The key must exist, as DKMS would
# otherwise put one of its own in that place.
if [[ -z ${mok_signing_key:-} ]] && /usr/sbin/ksbake-boot module-key 2>/dev/null; then
  mok_signing_key=/var/lib/ksbake/key/key.pem
  mok_certificate=/var/lib/ksbake/key/cert.der
fi
