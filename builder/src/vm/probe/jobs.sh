#!/bin/sh
# Waits a few seconds for the boot to finish, then prints systemd's state and its remaining jobs.

echo '@@ state'
# Before D-Bus is up, systemctl cannot wait. Asking again at once would take the processor from the boot.
timeout 10 systemctl is-system-running --wait 2>/run/ksbake-probe/cause || [ ! -s /run/ksbake-probe/cause ] || sleep 3
echo '@@ jobs'
systemctl list-jobs --no-legend --full
