#!/bin/sh
# This dracut hook starts rescue.target, which asks for root's password, if the boot menu's rescue entry was chosen. The
# entry cannot select that target itself, because a UKI takes no command line from a loader entry.
case $(tr -d '\000' 2>/dev/null </sys/firmware/efi/efivars/LoaderEntrySelected-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f) in
  *ksbake-rescue.conf)
    mkdir -p /run/systemd/system.control/rescue.service.d
    ln -s /usr/lib/systemd/system/rescue.target /run/systemd/system.control/default.target
    # Leaving the shell starts the default target, which must then be the usual one.
    printf '[Service]\nExecStartPre=-rm /run/systemd/system.control/default.target\n' \
      >/run/systemd/system.control/rescue.service.d/ksbake.conf
    ;;
esac
