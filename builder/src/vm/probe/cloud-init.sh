#!/bin/sh
# Prints what cloud-init has made of the test's seed. $1 is the seed's user, and $2 the file that its command writes.

exec 2>/dev/null
[ -e /usr/bin/cloud-init ] || exit 0
echo '@@ installed'
echo '@@ disabled'
[ ! -e /etc/cloud/cloud-init.disabled ] || echo /etc/cloud/cloud-init.disabled
grep -ow cloud-init=disabled /proc/cmdline
echo '@@ sources'
grep -hE '^[[:space:]]*datasource_list *:|^[[:space:]]*- *.?NoCloud' /etc/cloud/cloud.cfg /etc/cloud/cloud.cfg.d/*.cfg
echo '@@ result'
cat /run/cloud-init/result.json
echo
echo '@@ keys'
cat "$(getent passwd "$1" | cut -d : -f 6)/.ssh/authorized_keys"
echo '@@ command'
[ ! -e "$2" ] || echo ran
