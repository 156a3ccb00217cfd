#!/bin/sh
# apt finds this wrapper before the real mokutil. Debian's shim-signed refuses to be upgraded if db lacks Microsoft's
# CAs, since its shim would not boot. Under strict variables that check is moot, because the machine boots its own copy
# of shim and not the package's.
if [ "${DPKG_MAINTSCRIPT_PACKAGE:-} $*" = 'shim-signed --sb-state' ] && /usr/sbin/ksbake-boot is-strict; then
  echo 'Cannot determine secure boot state'
else
  exec /usr/bin/mokutil "$@"
fi
