#!/bin/sh
# This hook runs when a kernel or an initrd has changed. A failure leaves the old UKI as the default, so it need not
# stop the caller. ksbake-boot builds initrds itself, and the hook must not call it again when it does.
[ -z "${IN_KSBAKE_BOOT:-}" ] || exit 0
# A tool such as virt-customize may be changing an image that has never booted. Signing now would put one key into all
# its copies, so that is left to the first boot of each.
[ ! -e /var/lib/ksbake/first-boot ] || [ -d /run/systemd/system ] || exit 0
/usr/sbin/ksbake-boot update </dev/null >&2 || true
