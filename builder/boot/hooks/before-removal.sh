#!/bin/sh
# dpkg says "remove", and rpm gives the number of versions that stay.
case $1 in
  remove | 0)
    systemctl --quiet disable --now ksbake-boot.service ksbake-guard.service
    [ ! -e /usr/share/selinux/packages/ksbake.cil ] || semodule --remove ksbake 2>/dev/null
    ;;
esac
exit 0
