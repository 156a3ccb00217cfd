#!/bin/bash
# Prints the paths at which the roots of the images $1 and $2 differ, which are their last partitions. It mounts, so it
# wants a mount namespace of its own.
set -euo pipefail
for side in a b; do
  qemu-img convert -O raw "$1" raw
  start=$(partx --noheadings --output START raw | tail -n 1)
  mkdir -p $side
  mount -o "loop,ro,offset=$((start * 512))" raw $side
  rm raw
  shift
done
{ diff --recursive --brief --no-dereference a b || (($? == 1)); } | sed -E 's,^Files a(/.*) and b/.* differ$,\1,'
