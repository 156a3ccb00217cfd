# shellcheck shell=bash disable=SC2016 # servers-check.sh comes first.
# Uses each server of servers-1.ks.
tls() { echo "openssl s_client -connect localhost:$1 ${2:+-starttls $2} -CAfile /etc/ssl/certs/ssl-cert-snakeoil.pem -brief </dev/null"; }

expect 'It works' 'curl -s localhost'
expect 'enabled 1' 'auditctl -s'
expect 'server is up' 'rndc status'
expect 'Verification: OK' "$(tls 993)"
expect 'Uptime' 'perl -MIO::Socket::UNIX -e '\''$s = IO::Socket::UNIX->new("/run/haproxy/admin.sock"); print $s "show info\n"; print <$s>'\'
expect 'Success' 'munge --no-input | unmunge'
expect '^active' 'systemctl is-active opendkim'
expect 'OpenVPN Static key' 'openvpn --genkey secret'
expect 'accepting' 'pg_isready --port 6432 --host localhost'
expect 'Ready to handle|Processes active' 'systemctl show --property StatusText "php*-fpm.service"'
expect 'overlay' 'podman info --format "{{.Store.GraphDriverName}}"'
expect 'Verification: OK' "$(tls 25 smtp)"
expect '^servers.example$' 'postconf -h myhostname'
expect 'Verification: OK' "$(tls 5432 postgres)"
expect '^42$' 'runuser -u postgres -- psql -Atc "SELECT 6 * 7"'
expect 'node_boot_time_seconds' 'curl -s localhost:9100/metrics'
expect 'Ping succeeded' 'rabbitmq-diagnostics ping'
expect PONG 'redis-cli ping'
expect PONG 'smbcontrol smbd ping'
expect 'dc=nodomain' 'ldapsearch -x -s base -b "" namingContexts'
expect '^active' 'systemctl is-active snmpd'
expect '220 \(vsFTPd' 'head -n 1 </dev/tcp/localhost/21'
expect 'CN ?= ?servers.example' 'openssl x509 -noout -subject -in /etc/ssl/certs/ssl-cert-snakeoil.pem'
