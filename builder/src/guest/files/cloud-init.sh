#!/bin/sh
# Runs once cloud-init has finished the first boot, or has found no data.
set -eu
# If the disk grows again, that is left to cloud-init.
rm -f /etc/cloud/cloud.cfg.d/10-ksbake-first-boot.cfg
# cloud-init runs what it finds on any volume labelled cidata, and anyone who can write to the disk can add one.
[ ! -e /etc/ksbake/root-token ] || touch /etc/cloud/cloud-init.disabled
sync -f /etc
rm /var/lib/ksbake/cloud-init
