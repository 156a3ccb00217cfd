#!/bin/sh
# apt finds this before the real mokutil. Debian's shim-signed refuses to be upgraded if db lacks Microsoft's
# authorities, since its shim would not boot. Under strict variables that shim is not the one that boots.
if [ "${DPKG_MAINTSCRIPT_PACKAGE:-} $*" = 'shim-signed --sb-state' ] && /usr/sbin/ksbake-boot is-strict; then
  echo 'Cannot determine secure boot state'
else
  exec /usr/bin/mokutil "$@"
fi
