#!/bin/bash
# Runs a command on a machine of its own: a new network namespace, from which ssh reaches the libvirt host whose
# first process is $1. On this machine, a decoy answers like sshd at each address that the host's VMs can have.
set -eu
ip link set lo up
ip address add 192.0.2.1/24 dev lo

python3 - >decoy.log <<'END' &
import select, socket
servers = [socket.create_server(("", port)) for port in (22, 2222)]
while True:
    client = select.select(servers, [], [])[0][0].accept()[0]
    print(client.getsockname(), flush=True)
    client.sendall(b"SSH-2.0-decoy\r\n")
END
trap 'kill $!' EXIT

mkdir -p bin "/proc/$1/root/run/sshd"
cat >ssh_config <<END
ProxyCommand nsenter --target $1 --mount --net --pid /usr/sbin/sshd -i -o StrictModes=no -o UsePAM=no -o AuthorizedKeysFile=$PWD/home/.ssh/id_ed25519.pub
IdentityFile $PWD/home/.ssh/id_ed25519
StrictHostKeyChecking no
UserKnownHostsFile /dev/null
LogLevel ERROR
END
printf '#!/bin/sh\nexec %s -F %q "$@"\n' "$(command -v ssh)" "$PWD/ssh_config" >bin/ssh
chmod +x bin/ssh
PATH=$PWD/bin:$PATH "${@:2}"
