#!/bin/sh
# This hook runs before the kernel $1 is removed.
case ${DEB_MAINT_PARAMS:-remove} in
  *upgrade*) ;;
  *) exec /usr/sbin/ksbake-boot may-remove "$1" </dev/null >&2 ;;
esac
