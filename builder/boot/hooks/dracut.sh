#!/bin/sh
# apt finds this wrapper before the real dracut. An initrd from /boot is never signed, so a package's run of dracut would
# have to be repeated for the UKI. ksbake-boot makes that initrd in the root file system instead, and copies it to /boot.
case $* in
  "-q --force /boot/initrd.img-${4-} ${4-}") [ -d /run/systemd/system ] && /usr/sbin/ksbake-boot initrd "$4" </dev/null &&
    exec run-parts --arg="$4" --arg="$3" /etc/initramfs/post-update.d ;;
esac
exec /usr/bin/dracut "$@"
