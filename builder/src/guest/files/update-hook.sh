#!/bin/sh
# This hook runs when a kernel or an initrd has changed. A failure leaves the old UKI as the default, so it need not
# stop the caller. ksbake-boot builds initrds itself, and the hook must not call it again when it does.
[ -z "${IN_KSBAKE_BOOT:-}" ] || exit 0
/usr/sbin/ksbake-boot update </dev/null >&2 || true
