#!/bin/sh
# Run when a kernel or an initrd has changed. A failure leaves the old UKI as the default, and need not stop the caller.
# ksbake-boot makes initrds itself, and then must not be called again.
[ -z "${IN_KSBAKE_BOOT:-}" ] || exit 0
/usr/sbin/ksbake-boot update </dev/null >&2 || true
