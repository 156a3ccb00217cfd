#!/bin/sh
# Stands in for depmod, which takes seconds. dpkg calls this script with --early, so that a new kernel's modules are
# indexed while other packages are being set up. The kernel package's own call then has nothing to do, unless a module
# has been added or changed since.
if [ "${1:-}" = --early ]; then
  for modules in /lib/modules/*/kernel; do
    release=$(basename "${modules%/kernel}")
    [ -d "$modules" ] || continue
    [ ! -e "/lib/modules/$release/modules.dep" ] || continue
    exec 9>/run/depmod.lock
    flock --nonblock 9 || exit 0
    { touch /run/depmod.start && /sbin/depmod "$release" && mv /run/depmod.start "/run/depmod-$release"; } \
      </dev/null >/dev/null 2>&1 &
    break
  done
  exit 0
fi
flock /run/depmod.lock true
if [ $# = 1 ] && [ -e "/run/depmod-$1" ]; then
  newer=$(find "/lib/modules/$1/" /etc/depmod.d /usr/lib/depmod.d -mindepth 1 -cnewer "/run/depmod-$1" \
    \( ! -name 'modules.*' -o -name modules.order -o -name modules.builtin -o -name modules.builtin.modinfo \) 2>/dev/null)
  [ -n "$newer" ] || exit 0
fi
exec /sbin/depmod "$@"
