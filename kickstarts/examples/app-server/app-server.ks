# An application server: nginx serves a PHP page over TLS, and the page reads from PostgreSQL.
# Build it with `ksbake build app-server.ks`. Scripts see the folder "files" at /run/install/repo.
#ksbake --distro=debian --releasever=trixie --size=10G --files=files

lang en_US.UTF-8
timezone Etc/UTC --utc
rootpw --lock
bootloader --timeout=1 --append="console=tty1 console=ttyS0,115200n8"

network --bootproto=dhcp --device=link
firewall --enabled --service=ssh,https
services --enabled=sshd,nginx,postgresql,app-database

# The database is in /var, which takes all the space that `ksbake import --size` adds.
part /boot --fstype=xfs --size=1024
part pv.01 --size=4096 --grow
volgroup sysvg pv.01
logvol / --vgname=sysvg --name=root --fstype=xfs --size=4000
logvol /var --vgname=sysvg --name=var --fstype=xfs --size=2000 --grow

%packages --exclude-weakdeps
@core
curl
linux-image-cloud-amd64
nginx
openssh-server
php-fpm
php-pgsql
postgresql
qemu-guest-agent
# This brings a self-signed certificate, which each machine makes anew for its own name.
ssl-cert
sudo
# NetworkManager has the network to itself.
-dhcpcd-base
-ifupdown
%end

%post --erroronfail
set -e
cd /run/install/repo
install -D -m 644 -t /srv/app/public index.php
install -m 644 schema.sql /srv/app
install -m 644 app-database.service /etc/systemd/system
install -m 644 site.conf /etc/nginx/sites-available/app
rm /etc/nginx/sites-enabled/default
ln -s ../sites-available/app /etc/nginx/sites-enabled
nginx -t
%end
