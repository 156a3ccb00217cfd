lang de_DE.UTF-8
keyboard --vckeymap=de --xlayouts='de (nodeadkeys)'
timezone Europe/Berlin --utc
timesource --ntp-server=time.example
rootpw --plaintext "S3CRET $HOME 100% a:b 'q'"
group --name=ops --gid=3000
user --name=admin --uid=2000 --groups=wheel,ops --gecos='Zoë "Z" $USER' --lock
sshkey --username=admin "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA a$b"
network --bootproto=dhcp --device=link
services --enabled=sshd,looping --disabled=fstrim.timer
bootloader --timeout=0 --append='console=ttyS0,115200n8 kept.value="a b $c 5%" removed.value'
part / --size=2000 --grow --fstype=ext4 --label=system
part /srv --size=300 --fstype=xfs --fsoptions=nodev,noexec
part swap --size=64

%include /tmp/name.ks

# The smoke test's seed must leave all these settings as they are.
%packages --exclude-weakdeps --excludedocs --nocore
cloud-init
%end

%pre
echo 'network --hostname=web.example' >/tmp/name.ks
%end

%post --nochroot --erroronfail
cp /tmp/name.ks /mnt/sysimage/root/from-pre
cmp /tmp/name.ks /mnt/sysroot/root/from-pre
%end

%post --interpreter=/usr/bin/perl --log=/root/perl.log
print "from ", "perl\n";
%end

%post
echo 'a failure without --erroronfail'
false
%end

%post --erroronfail
set -e
grep -q ' /srv xfs nodev,noexec' /etc/fstab
apt-get install --yes --no-install-recommends hello
grubby --update-kernel=ALL --args=from.grubby=1 --remove-args=removed.value
sed -i 's/^GRUB_CMDLINE_LINUX="/&from.defaults /' /etc/default/grub
grub2-install "$(grub2-probe --target=disk /boot)"
dracut --force --regenerate-all
parted -s /dev/vda name 3 renamed

install -o admin -g ops -m 2750 /bin/true /srv/tool
setcap cap_net_raw+p /srv/tool
ln /srv/tool /srv/link

cat >/etc/systemd/system/broken.service <<EOF
[Service]
Type=oneshot
ExecStart=/bin/false
[Install]
WantedBy=multi-user.target
EOF
systemctl enable broken.service
cat >/etc/systemd/system/looping.service <<EOF
[Service]
ExecStart=/bin/sh -c 'echo its own words; exit 1'
Restart=always
RestartSec=10
[Install]
WantedBy=multi-user.target
EOF

[ -d "/usr/lib/modules/$(uname -r)/kernel" ]
depmod -a
modinfo ext4
ssh-keygen -q -t ed25519 -N '' -f /root/deploy
%end
