#!/bin/sh
# Tries to reach the test's servers: resolves the name $1, then tries ping and HTTP on each further argument.

exec 2>&1
echo '@@ name'
timeout 20 getent ahostsv4 "$1"
echo '@@ resolvers'
grep -hs '^nameserver' /etc/resolv.conf /run/systemd/resolve/resolv.conf
shift
for address; do
    if command -v ping >/dev/null; then
        echo "@@ ping $address"
        ping -c 1 -W 10 "$address" >/dev/null && echo answers
    fi
    echo "@@ http $address"
    # shellcheck disable=SC2016 # bash expands it.
    timeout 20 bash -c 'exec 3<>"/dev/tcp/$0/80" && printf "GET / HTTP/1.0\r\n\r\n" >&3 && cat <&3' "$address"
done
