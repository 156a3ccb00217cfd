#!/bin/sh
set -e
# Earlier releases of ksbake wrote these files, and no package owns them.
rm -f /usr/libexec/ksbake/*.sh /usr/lib/dracut/dracut.conf.d/50-ksbake.conf \
  /etc/systemd/system/ksbake-boot.service /etc/systemd/system/ksbake-guard.service
# An image gets its settings later in its build.
[ -e /etc/ksbake/boot.conf ] || exit 0
systemctl --quiet --no-reload --force enable ksbake-boot.service ksbake-guard.service
module=/usr/share/selinux/packages/ksbake.cil
if [ -e $module ] && [ -e /etc/selinux/config ] && command -v semodule >/dev/null; then
  semodule --install $module || true
fi
[ -d /run/systemd/system ] || exit 0
systemctl daemon-reload
/usr/libexec/ksbake/update-hook
systemctl --no-block start ksbake-boot.service
