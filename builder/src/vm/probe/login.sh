#!/bin/sh
# `allow KEY` lets that key log in as root, and prints any sshd setting that would prevent the login. `forget` removes
# the key again.

file=/root/.ssh/authorized_keys
if [ "$1" = forget ]; then
    sed -i '/ ksbake-smoke-test$/d' $file
    [ -s $file ] || rm $file
    exit
fi
echo '@@ objection'
sshd -T 2>/dev/null | grep -E -e '^(permitrootlogin (no|forced)|pubkeyauthentication no|(allow|deny)(users|groups) )' \
    -e '^authenticationmethods .*(,|password|keyboard)' -e '^authorizedkeysfile ([^.]|$)'
umask 077
mkdir -p /root/.ssh && printf '%s\n' "$2" >>$file
[ ! -e /sys/fs/selinux/enforce ] || restorecon -R /root/.ssh
