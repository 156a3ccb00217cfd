//! The kickstarts with which `support.rs` tests the commands and options of the manual.

const SCRIPT: &str = "--interpreter=/bin/bash --erroronfail --log=/root/script.log";
const ACCESS: &str = "--proxy=http://proxy.example:3128 --noverifyssl --sslcacert=/ca.pem \
    --sslclientcert=/client.pem --sslclientkey=/client.key";
const MIRRORS: &str = "--mirrorlist=http://a.example/list --metalink=http://a.example/metalink";
const FORMAT: &str = "--fstype=ext4 --size=600 --grow --maxsize=900 --label=data --fsoptions=nodev \
    --mkfsoptions=-q --fsprofile=small";
const SWAP_SIZE: &str = "--recommended --hibernation";
const ENCRYPTION: &str = "--encrypted --passphrase=a1b2c3d4 --cipher=aes-xts-plain64 \
    --luks-version=luks2 --pbkdf=argon2id --pbkdf-memory=65536 --pbkdf-time=100 \
    --pbkdf-iterations=4 --escrowcert=http://a.example/cert --backuppassphrase";
const REUSE: &str = "--noformat --useexisting";

/// Each entry is a kickstart, and the options that are added to its first line, one at a time. The
/// first entry for a command also tests the command itself and its positional arguments.
#[rustfmt::skip]
pub(super) const EXAMPLES: &[(&str, &[&str])] = &[
    // These are the sections.
    ("%packages\nvim\n%end", &[
        "--default --nocore --excludedocs --exclude-weakdeps --inst-langs=en --ignoremissing",
        "--ignorebroken --multilib --timeout=30 --retries=3 --nobase",
    ]),
    ("%pre\ntrue\n%end", &[SCRIPT]),
    ("%pre-install\ntrue\n%end", &[SCRIPT]),
    ("%post\ntrue\n%end", &[SCRIPT, "--nochroot"]),
    ("%onerror\ntrue\n%end", &[SCRIPT]),
    ("%addon com_redhat_kdump --enable\n%end", &[]),
    ("%anaconda\npwpolicy root --minlen=8\n%end", &[]),
    ("%certificate --filename=ca.pem --dir=/etc\ntext\n%end", &["--filename=a.pem --dir=/srv"]),
    ("%certificate --filename=ca.pem\ntext\n%end", &["--type=anchor"]),

    // These commands set up the system.
    ("auth --enableshadow --passalgo=sha512", &[]),
    ("authselect select sssd", &[]),
    ("bootloader", &[
        "--append=quiet --timeout=3 --password=a1b2c3d4 --md5pass=grub.pbkdf2.sha512.10000.AB.CD",
        "--location=mbr --boot-drive=sda --driveorder=sda --default=linux --leavebootorder",
        "--sdboot --upgrade --disabled --nombr --extlinux",
    ]),
    ("bootloader --password=grub.pbkdf2.sha512.10000.AB.CD", &["--iscrypted"]),
    ("firewall", &[
        "--enabled --disabled --service=https --remove-service=ssh --port=53:udp --trust=eth0",
        "--ssh --http --ftp --smtp --use-system-defaults",
    ]),
    ("firstboot", &["--enabled --disabled --reconfig"]),
    ("group --name=ops", &["--name=web --gid=3000"]),
    ("keyboard us", &["--vckeymap=de --xlayouts=de,us --switch=grp:alt_shift_toggle"]),
    ("lang en_US.UTF-8", &["--addsupport=de_DE"]),
    ("network", &[
        "--device=eth0 --hostname=web.example --onboot=no --bootproto=dhcp --noipv4 --ipv6=dhcp",
        "--noipv6 --nameserver=192.0.2.2 --nodns --ipv4-dns-search=a.example",
        "--ipv6-dns-search=a.example --ipv4-ignore-auto-dns --ipv6-ignore-auto-dns --nodefroute",
        "--dhcpclass=pxe --mtu=9000 --vlanid=7 --activate --no-activate --notksdevice --bindto=mac",
        "--ethtool=autoneg --essid=home --wepkey=a1b2c --wpakey=a1b2c3d4 --teamslaves=eth0",
        "--teamconfig={}",
    ]),
    ("network --ip=192.0.2.5 --netmask=24 --ipv6=2001:db8::5", &[
        "--ip=192.0.2.6 --netmask=255.255.0.0 --gateway=192.0.2.1 --ipv6gateway=2001:db8::1",
    ]),
    ("network --device=bond0 --bondslaves=eth0", &["--bondslaves=eth0,eth1 --bondopts=mode=1"]),
    ("network --device=br0 --bridgeslaves=eth0", &["--bridgeslaves=eth1 --bridgeopts=stp=no"]),
    ("network --vlanid=7", &["--interfacename=office"]),
    ("rootpw a1b2c3d4", &["--iscrypted --plaintext --lock --allow-ssh"]),
    ("selinux", &["--enforcing --permissive --disabled"]),
    ("services --enabled=sshd", &["--enabled=chronyd --disabled=atd"]),
    ("skipx", &[]),
    ("sshkey --username=root 'ssh-ed25519 AAAA'", &["--username=admin"]),
    ("syspurpose", &["--role=Server --sla=Premium --usage=Production --addon=HA"]),
    ("timesource --ntp-server=time.example", &["--nts"]),
    ("timesource", &["--ntp-server=time.example --ntp-pool=pool.example --ntp-disable"]),
    ("timezone Etc/UTC", &["--utc --ntpservers=time.example --nontp"]),
    ("user --name=admin --password=a1b2c3d4", &[
        "--name=web --groups=wheel --homedir=/srv/web --shell=/bin/sh --gecos=Web --uid=2000",
        "--gid=2000 --password=e5f6g7h8 --iscrypted --plaintext --lock",
    ]),
    ("xconfig", &["--startxonboot --defaultdesktop=GNOME"]),

    // These commands say where packages come from.
    ("cdrom", &[]),
    ("harddrive", &["--dir=/ --partition=sdb1 --biospart=80p1"]),
    ("nfs", &["--dir=/srv --server=a.example --opts=ro"]),
    ("module --name=NAME", &["--name=NAME --stream=20 --disable"]),
    ("repo --name=own --baseurl=http://a.example/r", &[
        "--name=other --baseurl=https://a.example/r --cost=5 --includepkgs=vim --excludepkgs=nano",
        "--install --ignoregroups=true",
        ACCESS,
    ]),
    ("repo --name=own", &[MIRRORS]),
    ("url --url=http://a.example/r", &["--url=https://a.example/r", ACCESS]),
    ("url", &[MIRRORS]),

    // These commands lay out the disk.
    ("autopart", &["--type=plain --nolvm --fstype=ext4 --nohome --noboot --noswap --hibernation"]),
    ("autopart --encrypted --passphrase=e5f6g7h8", &[ENCRYPTION, "--hw-passphrase=a1b2c3d4"]),
    ("btrfs /srv btrfs.01\npart btrfs.01 --size=500", &[
        "--label=data --data=single --metadata=dup --mkfsoptions=-q",
        REUSE,
    ]),
    ("btrfs /srv --subvol --name=srv --parent=data\nbtrfs none --label=data btrfs.01\npart btrfs.01 --size=500", &[
        "--subvol --name=web --parent=LABEL=data",
    ]),
    ("clearpart", &["--all --linux --none --list=sda1 --drives=sda --disklabel=msdos --initlabel --cdl"]),
    ("ignoredisk --only-use=sda", &[]),
    ("ignoredisk", &["--drives=sdb --only-use=sda --interactive"]),
    ("logvol /srv --name=srv --vgname=vg --size=500\nvolgroup vg pv.01\npart pv.01 --size=2000", &[
        "--name=web --vgname=vg --percent=50 --resize --poolname=pool",
        "--cachesize=100 --cachemode=writeback",
        "--cachepvs=pv.02",
        FORMAT,
        REUSE,
    ]),
    ("logvol /srv --name=srv --vgname=vg --size=500 --poolname=p\nlogvol none --name=p --vgname=vg --size=500 --thinpool\nvolgroup vg pv.01\npart pv.01 --size=2000", &["--thin"]),
    ("logvol none --name=p --vgname=vg --size=500 --thinpool\nvolgroup vg pv.01\npart pv.01 --size=2000", &[
        "--thinpool --chunksize=128 --metadatasize=16 --profile=thin-generic",
    ]),
    ("logvol swap --name=swap --vgname=vg\nvolgroup vg pv.01\npart pv.01 --size=5000", &[SWAP_SIZE]),
    ("logvol /srv --name=srv --vgname=vg --size=500 --encrypted --passphrase=e5f6g7h8\nvolgroup vg pv.01\npart pv.01 --size=2000", &[
        ENCRYPTION,
    ]),
    ("part /srv --size=500", &[FORMAT, "--ondisk=sda --noformat --asprimary --active --resize --onbiosdisk=80"]),
    ("part swap", &[SWAP_SIZE]),
    ("part /srv --size=500 --encrypted --passphrase=e5f6g7h8", &[ENCRYPTION, "--hw-passphrase=a1b2c3d4"]),
    ("part /srv\n%pre\ntest -f /dev/vda && parted -s /dev/vda mklabel gpt mkpart data 1GiB 2GiB\n%end", &[
        "--onpart=vda1",
    ]),
    ("reqpart", &["--add-boot"]),
    ("volgroup vg pv.01\npart pv.01 --size=500", &["--pesize=8192 --reserved-space=100 --reserved-percent=10", REUSE]),

    // These commands steer the installer.
    ("autostep", &["--autoscreenshot"]),
    ("text", &["--non-interactive"]),
    ("graphical", &["--non-interactive"]),
    ("device e1000", &["--opts=debug=1"]),
    ("deviceprobe", &[]),
    ("eula", &["--agreed"]),
    ("install", &["--root-device=sda1"]),
    ("logging", &["--host=log.example --port=514 --level=debug"]),
    ("mediacheck", &[]),
    ("method", &[]),
    ("rdp", &["--username=admin --password=a1b2c3d4"]),
    ("reboot", &["--eject --kexec"]),
    ("sshpw a1b2c3d4", &["--username=admin --iscrypted --plaintext --lock --sshkey"]),
    ("unsupported_hardware", &[]),
    ("updates http://a.example/updates.img", &[]),
    ("vnc", &["--host=viewer.example --port=5500 --password=a1b2c3d4"]),
    ("zerombr", &[]),
    ("zipl", &["--secure-boot --force-secure-boot --no-secure-boot"]),

    // These commands are refused whatever their options.
    ("bootc", &[]),
    ("dmraid", &[]),
    ("driverdisk", &[]),
    ("fcoe", &[]),
    ("mount", &[]),
    ("realm", &[]),
    ("rescue", &[]),
    ("rhsm", &[]),
    ("snapshot", &[]),
    ("stratisfs", &[]),
];

/// Each entry is an argument or option that takes only some values, a kickstart whose first line
/// gives it another, and a part of the error.
#[rustfmt::skip]
pub(super) const REFUSED_VALUES: &[(&str, &str, &str)] = &[
    ("NAME ARGUMENT...", "%addon org_example\n%end", "part of the installer"),
    ("ARGUMENT...", "auth --enablesssd", "has no authconfig"),
    ("--append", "bootloader --append=root=/dev/sda1", "sets root="),
    ("--iscrypted", "bootloader --iscrypted --password=$6$salt$hash", "not a hash that GRUB 2 reads"),
    ("--md5pass", "bootloader --md5pass=$1$salt$hash", "not a hash that GRUB 2 reads"),
    ("--bondopts", "network --device=bond0 --bondslaves=eth0 --bondopts=speed=1", "a bond has no option"),
    ("--bridgeopts", "network --device=br0 --bridgeslaves=eth0 --bridgeopts=vlan-protocol=802.1ad", "a bridge cannot take"),
    ("--interfacename", "network --interfacename=office", "names a VLAN"),
    ("--name", "repo --name=epel", "has no repository"),
    ("--baseurl", "repo --name=own --baseurl=smb://a.example/r", "uses smb:"),
    ("--url", "url --url=smb://a.example/r", "uses smb:"),
    ("--fstype", "autopart --fstype=f2fs", "not supported"),
    ("--cipher", "autopart --encrypted --passphrase=a1b2c3d4 --cipher=aes-cbc-plain", "the cipher"),
    ("MOUNT MEMBER...", "btrfs /srv btrfs.01 btrfs.02\npart btrfs.01\npart btrfs.02", "exactly one partition"),
    ("--mkfsoptions", "btrfs /srv btrfs.01 --mkfsoptions=--uuid=1\npart btrfs.01", "sets the UUID"),
    ("--fstype", "logvol /srv --name=a --vgname=vg --size=400 --fstype=f2fs\nvolgroup vg pv.01\npart pv.01", "not supported"),
    ("--recommended", "logvol /srv --name=a --vgname=vg --recommended\nvolgroup vg pv.01\npart pv.01", "only swap and /boot"),
    ("--hibernation", "logvol /srv --name=a --vgname=vg --hibernation\nvolgroup vg pv.01\npart pv.01", "only swap and /boot"),
    ("--mkfsoptions", "logvol /srv --name=a --vgname=vg --size=400 --mkfsoptions=-U1\nvolgroup vg pv.01\npart pv.01", "sets the UUID"),
    ("--encrypted", "logvol / --name=a --vgname=vg --size=400 --encrypted --passphrase=a1b2c3d4\nvolgroup vg pv.01\npart pv.01", "/boot cannot be"),
    ("--cipher", "logvol /srv --name=a --vgname=vg --size=400 --encrypted --passphrase=a1b2c3d4 --cipher=aes-cbc-plain\nvolgroup vg pv.01\npart pv.01", "the cipher"),
    ("--chunksize", "logvol none --name=p --vgname=vg --size=400 --thinpool --chunksize=100\nvolgroup vg pv.01\npart pv.01", "a chunk cannot have"),
    ("--metadatasize", "logvol none --name=p --vgname=vg --size=400 --thinpool --metadatasize=1\nvolgroup vg pv.01\npart pv.01", "metadata cannot have"),
    ("--profile", "logvol none --name=p --vgname=vg --size=400 --thinpool --profile=own\nvolgroup vg pv.01\npart pv.01", "has no profile"),
    ("MOUNT", "part raid.01", "RAID is not supported"),
    ("--fstype", "part /srv --fstype=f2fs", "not supported"),
    ("--ondisk", "part /srv --ondisk=sda\npart /home --ondisk=sdb", "a second disk"),
    ("--onpart", "part /srv --onpart=sda1", "does not exist"),
    ("--recommended", "part /srv --recommended", "only swap and /boot"),
    ("--hibernation", "part /srv --hibernation", "only swap and /boot"),
    ("--mkfsoptions", "part /srv --fstype=vfat --mkfsoptions=-v", "without mkfs"),
    ("--encrypted", "part /boot --encrypted --passphrase=a1b2c3d4", "/boot cannot be"),
    ("--cipher", "part /srv --encrypted --passphrase=a1b2c3d4 --cipher=aes-cbc-plain", "the cipher"),
    ("--pesize", "volgroup vg pv.01 --pesize=3000\npart pv.01", "an extent cannot have"),
];
