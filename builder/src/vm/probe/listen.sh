#!/bin/sh
# Describes firewalld's default zone, then listens on the TCP ports in the arguments and greets each client.

exec 2>/dev/null
systemctl --quiet is-active firewalld.service || exit 0
echo '@@ zone'
firewall-cmd --list-all | tee /run/ksbake-probe/zone
read -r zone _ </run/ksbake-probe/zone
echo '@@ packaged'
sed -nE 's/.*<service name="([^"]+)".*/\1/p; /<port /{h; s/.*port="([^"]+)".*/\1/p}' "/usr/lib/firewalld/zones/$zone.xml"

# Python is sure to be installed, because firewalld depends on it.
echo '@@ listening'
python3 -S - "$@" <<'PYTHON'
import os, select, socket, sys
servers = []
for port in sys.argv[1:]:
    try:
        servers.append(socket.create_server(("", int(port))))
        print(port, flush=True)
    except OSError:
        pass
if servers and os.fork() == 0:
    os.setsid()
    os.close(1)
    while ready := select.select(servers, [], [], 60)[0]:
        ready[0].accept()[0].send(b"ksbake\n")
PYTHON
