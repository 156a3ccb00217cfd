#!/bin/sh
# Waits a few seconds for the boot to finish, then prints systemd's state and its remaining jobs.

echo '@@ state'
timeout 5 systemctl is-system-running --wait 2>/dev/null
echo '@@ jobs'
systemctl list-jobs --no-legend --full
