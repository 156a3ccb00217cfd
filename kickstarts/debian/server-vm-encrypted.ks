# The server of server-vm.ks, with an encrypted root. `ksbake build debian-server-encrypted` builds this file.
# All copies of the image share one key until `ksbake import --encrypt` or `ksbake-boot encrypt` replaces it.
# That rewrites the whole volume, so the disk is small; `ksbake import --size` enlarges it afterwards.
#ksbake --distro=debian --releasever=trixie --size=4G

text
lang en_US.UTF-8
keyboard us
timezone Etc/UTC --utc

# There is no default password. Unless the import makes a user, the first boot asks for one on the console.
rootpw --lock

network --bootproto=dhcp --device=link --onboot=on
firewall --enabled --service=ssh,cockpit
services --enabled=sshd,NetworkManager,chronyd,cockpit.socket

bootloader --timeout=1 --append="console=tty1 console=ttyS0,115200n8"

clearpart --all --initlabel --disklabel=gpt
part biosboot --fstype=biosboot --size=1
# Room for three UKIs.
part /boot/efi --fstype=efi --size=600
part /boot --fstype=xfs --size=1024
# The passphrase is public, so a slow key derivation would protect nothing.
part pv.01 --size=2048 --grow --encrypted --passphrase=unprotected --pbkdf=pbkdf2 --pbkdf-iterations=1000
volgroup sysvg pv.01
logvol / --vgname=sysvg --name=root --fstype=xfs --label=sysroot --size=2000 --grow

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
# For unlocking by the TPM.
tpm2-tools
qemu-guest-agent
%end
