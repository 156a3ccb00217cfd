#!/bin/sh
# Prints the facts that distinguish one boot from another: the command line, the files in /run and the PCRs.

# systemd extends PCR 11 at several phases of the boot. This waits for the last of the early phases.
systemctl start sysinit.target 2>/dev/null
echo '@@ cmdline'
cat /proc/cmdline
echo '@@ run'
ls /run
echo '@@ pcrs'
for index in 4 5 7 8 9 11 12 13 14; do
    read -r value <"/sys/class/tpm/tpm0/pcr-sha256/$index" && echo "$index $value"
done 2>/dev/null
