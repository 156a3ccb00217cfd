#!/bin/bash
# Runs in the image of settings.ks, and fails at the first thing that differs from it.
# shellcheck disable=SC2016 # The dollar signs are data.
set -eux

[[ $(LC_ALL=de_DE.UTF-8 date -d @0 '+%B %Z') == 'Januar CET' ]]
grep -q de_DE.UTF-8 /etc/locale.conf
grep -q 'XKBVARIANT="nodeadkeys"' /etc/default/keyboard
grep -qx 'server time.example iburst' /etc/chrony/chrony.conf
[[ $(</proc/sys/kernel/hostname) == web.example ]]
[[ $(systemctl is-enabled fstrim.timer) == disabled ]]

hash=$(getent shadow root | cut -d: -f2)
perl -e 'exit(crypt($ARGV[0], $ARGV[1]) ne $ARGV[1])' "S3CRET \$HOME 100% a:b 'q'" "$hash"
[[ $(getent passwd admin) == 'admin:x:2000:2000:Zoë "Z" $USER:/home/admin:/bin/bash' ]]
[[ $(id admin) == *'(sudo)'* && $(id admin) == *'3000(ops)'* ]]
[[ $(stat -c '%U %a' ~admin/.ssh/authorized_keys) == 'admin 600' ]]
grep -qF 'AAAA a$b' ~admin/.ssh/authorized_keys

[[ $(</proc/cmdline) == *' kept.value="a b $c 5%" from.grubby=1 from.defaults' ]]
[[ $(</root/from-pre) == 'network --hostname=web.example' && $(</root/perl.log) == 'from perl' ]]
[[ $(stat -c '%U:%G %a %h' /srv/tool) == 'admin:ops 2750 2' && $(getcap /srv/tool) == *cap_net_raw=p ]]
[[ -x /usr/bin/hello && -e /dev/disk/by-partlabel/renamed && ! -e /usr/sbin/grubby ]]
[[ $(readlink -f /sys/block/sda) == *virtio* ]]
# The build has done what systemd does after an update.
[[ $(systemctl show --property ConditionResult --value ldconfig.service) == no && $(ldconfig -p) == *libc.so* ]]
