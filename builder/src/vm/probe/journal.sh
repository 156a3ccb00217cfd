#!/bin/sh
# Prints the last lines in the journal of the unit $1. Each is printed once, as a restart loop repeats them.
journalctl -q -b -n 200 -o cat -u "$1" | grep -v 'Scheduled restart job\|: Consumed ' | tac | awk '!seen[$0]++' | head -n 10 | tac
