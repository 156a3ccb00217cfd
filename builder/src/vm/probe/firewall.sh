#!/bin/sh
# Prints the reason why the guest's firewall may keep TCP port $1 closed, or nothing if there is none.

exec 2>/dev/null
echo '@@ reason'
if systemctl --quiet is-active firewalld.service; then
    if [ "$1" = 22 ] && firewall-cmd --quiet --query-service=ssh; then exit; fi
    firewall-cmd --quiet --query-port="$1/tcp"
    [ $? = 1 ] && echo "firewalld keeps port $1 closed"
    exit
fi
for unit in nftables iptables netfilter-persistent ufw; do
    if systemctl --quiet is-active "$unit.service"; then
        echo "port $1 does not answer from behind $unit"
        exit
    fi
done
