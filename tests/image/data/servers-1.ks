# Twenty servers. Those that want the same port or the same files are in servers-2.ks.
%include servers.ks

%packages --nocore
apache2
auditd
bind9
dovecot-imapd
haproxy
munge
opendkim
openvpn
pgbouncer
php-fpm
podman
postfix
postgresql
prometheus-node-exporter
rabbitmq-server
redis-server
samba
slapd
snmpd
vsftpd
%end
