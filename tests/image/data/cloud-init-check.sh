#!/bin/bash
# Runs in a machine that cloud-init has just set up. It fails if a job was done twice, and prints the results.
set -euo pipefail

never() {
  ! "$@" >&2
}

cloud-init status --wait >&2
journalctl --unit ksbake-grow | grep 'have grown' >&2
never grep -E "Running command \['(growpart|xfs_growfs)" /var/log/cloud-init.log
grep "'ssh-keygen', '-t', 'ed25519'" /var/log/cloud-init.log >&2
[[ $(systemctl show --property ConditionResult --value ssh-host-keys.service) == no ]]
never ls /var/lib/ksbake/account
never ls /etc/cloud/cloud.cfg.d/10-ksbake-first-boot.cfg
never systemctl is-active systemd-networkd

ls /dev/tpm0
df --block-size=G --output=size / | tail -n 1 | xargs
ls /home
nmcli --get-values STATE general | cut -d ' ' -f 1
