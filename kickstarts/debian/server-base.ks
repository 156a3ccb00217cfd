# What every Debian server has, on any hardware.
#ksbake --distro=debian --releasever=trixie

text
lang en_US.UTF-8
keyboard us
timezone Etc/UTC --utc

# There is no default password. Unless the import makes a user, the first boot asks for one on the console.
rootpw --lock

network --bootproto=dhcp --device=link --onboot=on
firewall --enabled --service=ssh,cockpit
services --enabled=sshd,NetworkManager,chronyd,cockpit.socket

clearpart --all --initlabel --disklabel=gpt
part biosboot --fstype=biosboot --size=1
# Room for three UKIs.
part /boot/efi --fstype=efi --size=600
part /boot --fstype=xfs --size=1024
part pv.01 --size=4096 --grow
volgroup sysvg pv.01
logvol / --vgname=sysvg --name=root --fstype=xfs --label=sysroot --size=4000 --grow

# Debian's recommendations would bring a modem manager, wireless tools and much of a desktop.
%packages --exclude-weakdeps
@core
bash-completion
ca-certificates
chrony
cockpit
cockpit-networkmanager
curl
firewalld
man-db
network-manager
openssh-server
sudo
zstd
# NetworkManager has the network to itself.
-dhcpcd-base
-ifupdown
%end
