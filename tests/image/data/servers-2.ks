# Twenty more servers.
%include servers.ks

%packages --nocore
docker.io
exim4
fail2ban
freeradius
mariadb-server
memcached
mosquitto
munin-node
nfs-kernel-server
nginx
ocserv
open-iscsi
proftpd-core
prometheus
squid
strongswan
tomcat10
unbound
varnish
wireguard-tools
# ocserv recommends this, and it wants the port of unbound.
-dnsmasq
%end
