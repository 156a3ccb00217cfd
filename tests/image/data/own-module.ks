# A server with a module of its own, two volumes that grow, and no sudo. It goes after second-kernel.ks.
#ksbake --files=dkms --size=6G
part /boot --fstype=xfs --size=400
part pv.01 --size=2500 --grow
volgroup vg pv.01
logvol / --vgname=vg --name=root --fstype=xfs --size=2800
logvol /var --vgname=vg --name=var --fstype=xfs --size=900 --grow
logvol /srv --vgname=vg --name=srv --fstype=ext4 --size=300 --grow

%post --erroronfail
set -e
SUDO_FORCE_REMOVE=yes apt-get purge --yes sudo
apt-get install --yes --no-install-recommends dkms "linux-headers-$(uname -r)"
new=$(ls /root/kernel | sed -n 's/^linux-image-\([0-9][^_]*\)_.*/\1/p' | sed 's/%2b/+/')
apt-get install --yes --no-install-recommends --download-only -o Dir::Cache::archives=/root/kernel "linux-headers-$new"
cp -r /run/install/repo /usr/src/own-1.0
dkms install own/1.0
echo own >/etc/modules-load.d/own.conf
modinfo own

# The power goes once, when one volume has grown and the other has not.
cat >/usr/local/sbin/lvextend <<'EOF'
#!/bin/sh
if [ -e /root/first ] && [ ! -e /root/cut ]; then touch /root/cut; sync; echo b >/proc/sysrq-trigger; fi
touch /root/first
exec /usr/sbin/lvextend "$@"
EOF
chmod +x /usr/local/sbin/lvextend
%end
