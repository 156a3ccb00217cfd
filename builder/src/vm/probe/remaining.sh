#!/bin/sh
# Emergency mode starts while the rest of the boot is still loading drivers. This waits for that, and gives up on what hangs.
# shellcheck disable=SC2016 # The inner shell expands it.
timeout 40 sh -c 'while [ -n "$(systemctl list-jobs --no-legend)" ]; do sleep 1; done; udevadm settle'
