//! Tests the `network` and `firewall` commands, with NetworkManager and with real traffic.

use crate::workshop::{Workshop, passed};

const DISK: &str = "part / --size=2000 --fstype=ext4";

#[test]
#[ignore = "a longer VM scenario"]
fn static_addresses_of_both_families_carry_traffic_through_the_firewall() {
    let Some(shop) = Workshop::open("static") else { return };
    let lines = "network --bootproto=static --ip=192.0.2.5 --netmask=255.255.255.0 --gateway=192.0.2.1 \
        --nameserver=198.51.100.53 --ipv6=2001:db8::5/64 --ipv6gateway=2001:db8::1 --hostname=web.example
        firewall --enabled --port=8080:tcp,5000-5010:udp --service=https --remove-service=dhcpv6-client
        %packages --exclude-weakdeps --excludedocs --nocore\niputils-ping\n%end";

    let run = shop
        .build(shop.small_kickstart(&format!("{DISK}\n{lines}")), &["--compression=zstd"])
        .exits(0);

    let run = passed(run, "hostname static-ip ipv6 ping dns http sshd ssh-login firewall");
    run.prints("answers from 192.0.2.1 and 2001:db8::1").prints("8080 is open, 1017 is closed");
}

/// The options of each `network` line, and the settings that NetworkManager must read from it.
const NETWORKS: [(&str, &str); 6] = [
    (
        "--device=eth0 --mtu=9000 --dhcpclass=pxe --nodefroute",
        "mtu=9000 identifier=pxe never-default=true",
    ),
    (
        "--device=eth1 --bootproto=static --ip=192.0.2.5 --netmask=255.255.255.0 --gateway=192.0.2.1 \
         --ipv6=2001:db8::5/64 --ipv6gateway=2001:db8::1 --nameserver=192.0.2.2,2001:db8::2 --ipv4-dns-search=a.example",
        "=192.0.2.5/24 192.0.2.1\n =2001:db8::5/64 2001:db8::1\n dns=2001:db8::2; search=a.example;",
    ),
    (
        "--device=52:54:00:ab:cd:ef --noipv6 --onboot=no",
        "address=52:54:00:AB:CD:EF method=disabled autoconnect=false",
    ),
    (
        "--device=bond0 --bondslaves=eth2,eth3 --bondopts=mode=1,miimon=50 --vlanid=7",
        "mode=active-backup miimon=50 -type=bond name=bond0.7",
    ),
    (
        "--device=br0 --bridgeslaves=eth4 --bridgeopts=stp=no,priority=7",
        "stp=false priority=7 -type=bridge",
    ),
    ("--device=eth5 --vlanid=12 --ipv6=dhcp --noipv4", "id=12 name=eth5.12 method=dhcp"),
];

#[test]
fn networkmanager_accepts_the_keyfiles_also_of_bonds_vlans_and_bridges() {
    let Some(shop) = Workshop::open("keyfiles") else { return };
    let lines = NETWORKS.map(|(options, _)| format!("network {options}")).join("\n");
    // The script fails on purpose, to skip the rest of the build.
    let post = "%post --erroronfail
for file in /etc/NetworkManager/system-connections/*; do
    nmcli --offline connection modify connection.id x <$file || exit 1
done
exit 77
%end";

    let kickstart = shop.small_kickstart(&format!("{DISK}\n{lines}\n{post}"));
    shop.build(kickstart, &["--no-test"]).exits(1).says("77");

    let log = shop.read("out/image.failed/image.log");
    let understood = &log[log.find("[connection]").unwrap()..];
    for (options, expected) in NETWORKS {
        for text in expected.split(' ') {
            assert!(understood.contains(text), "{options}: no {text} in\n{understood}");
        }
    }
}
