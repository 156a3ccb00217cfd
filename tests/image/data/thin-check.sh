#!/bin/bash
# Runs in a guest with layout-thin.ks whose disk has gained 10 GiB. LVM and the kernel must take the pool for their own.
set -euxo pipefail
report() { lvs --noheadings --nosuffix --units g --options "$1" "$2" | tr -d ' '; }
[[ $(report pool_lv vg/root) == pool && $(report lv_attr vg/pool) == twi-aotz-- ]]
(($(report lv_size vg/pool | cut -d . -f 1) >= 10 && $(df --block-size=G --output=size / | tr -dc 0-9) >= 10))
vgck vg

lvcreate --snapshot --name copy vg/srv
lvcreate --thin --virtualsize 1G --name new vg/pool
dd if=/dev/urandom of=/srv/new bs=1M count=20 conv=fsync
dmsetup message vg-pool-tpool 0 reserve_metadata_snap
thin_check --metadata-snap /dev/mapper/vg-pool_tmeta
