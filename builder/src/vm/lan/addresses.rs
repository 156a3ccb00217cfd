//! Chooses the addresses of the test's network. They follow the guest's static settings, so that those settings work.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::vm::expectations::Network;

/// The address that DHCP hands out. It differs from QEMU's usual one, which an image might have as a static address.
const LEASE: (Ipv4Addr, u8) = (Ipv4Addr::new(10, 0, 2, 77), 24);
/// The prefix that is advertised for SLAAC. It is a unique local one (RFC 4193).
const ADVERTISED: (Ipv6Addr, u8) = (Ipv6Addr::new(0xfd6b, 0x7362, 0x616b, 0x6500, 0, 0, 0, 0), 64);

#[derive(Debug, PartialEq, Eq)]
pub(in crate::vm) struct Addresses {
    pub(in crate::vm) guest: Ipv4Addr,
    prefix: u8,
    /// The gateway's address, at which the guest also reaches the test's servers.
    pub(in crate::vm) host: Ipv4Addr,
    pub(in crate::vm) resolver: Ipv4Addr,
    /// Whether the guest is expected to learn `resolver` by DHCP.
    pub(in crate::vm) expects_dhcp_resolver: bool,
    /// The guest's configured name servers that lie outside its subnet.
    pub(in crate::vm) remote_resolvers: Vec<Ipv4Addr>,
    network6: Ipv6Addr,
    prefix6: u8,
    pub(in crate::vm) host6: Ipv6Addr,
}

impl Addresses {
    pub(in crate::vm) fn of(planned: &Network) -> Self {
        // QEMU needs room for three addresses of its own.
        let (guest, prefix) =
            planned.static_v4.filter(|(_, prefix)| (8..=29).contains(prefix)).unwrap_or(LEASE);
        let network = guest.to_bits() & (u32::MAX << (32 - prefix));
        let is_in_subnet = |address: &Ipv4Addr| address.to_bits() ^ network < 1 << (32 - prefix);
        let v4 = |all: &[IpAddr]| -> Vec<Ipv4Addr> {
            all.iter()
                .filter_map(
                    |address| if let IpAddr::V4(address) = address { Some(*address) } else { None },
                )
                .collect()
        };
        let (gateways, mut resolvers) = (v4(&planned.gateways), v4(&planned.nameservers));
        let pick = |wanted: &[Ipv4Addr], taken: &[Ipv4Addr]| {
            let spare = (2..6).map(|number| Ipv4Addr::from_bits(network + number));
            wanted
                .iter()
                .copied()
                .chain(spare)
                .find(|address| is_in_subnet(address) && !taken.contains(address))
                .unwrap_or(guest)
        };
        let host = pick(&gateways, &[guest]);
        let resolver = pick(&resolvers, &[guest, host]);
        resolvers.retain(|address| !is_in_subnet(address) && !address.is_loopback());
        resolvers.truncate(8);

        let (guest6, prefix6) = planned
            .static_v6
            .filter(|(_, prefix)| (1..=124).contains(prefix))
            .unwrap_or(ADVERTISED);
        let network6 = guest6.to_bits() & (u128::MAX << (128 - prefix6));
        let gateways6 = planned.gateways.iter().filter_map(|address| {
            if let IpAddr::V6(address) = address { Some(*address) } else { None }
        });
        let spare = [2, 4].map(|number| Ipv6Addr::from_bits(network6 + number));
        let host6 = gateways6.chain(spare).find(|address| {
            address.to_bits() ^ network6 < 1 << (128 - prefix6) && *address != guest6
        });
        let network6 = Ipv6Addr::from_bits(network6);
        Self {
            guest,
            prefix,
            host,
            resolver,
            expects_dhcp_resolver: planned.uses_dhcp_dns,
            remote_resolvers: resolvers,
            network6,
            prefix6,
            host6: host6.unwrap_or(network6),
        }
    }

    pub(in crate::vm) fn is_in_network6(&self, address: Ipv6Addr) -> bool {
        address.to_bits() ^ self.network6.to_bits() < 1 << (128 - self.prefix6)
    }

    pub(super) fn qemu_options(&self) -> String {
        let Self { guest, prefix, host, resolver, network6, prefix6, host6, .. } = self;
        // QEMU's default address for the IPv6 name server would collide with a guest at ::3.
        let resolver6 = Ipv6Addr::from_bits(network6.to_bits() | ((u128::MAX >> prefix6) - 1));
        format!(
            "net={guest}/{prefix},host={host},dns={resolver},dhcpstart={guest},\
             ipv6-net={network6}/{prefix6},ipv6-host={host6},ipv6-dns={resolver6}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_network_takes_the_guests_gateway_and_name_servers() {
        let cases = [
            (
                "192.0.2.5",
                24,
                "192.0.2.1",
                "192.0.2.53",
                "host=192.0.2.1,dns=192.0.2.53,dhcpstart=192.0.2.5",
                0,
            ),
            (
                "192.0.2.2",
                29,
                "192.0.2.3",
                "192.0.2.3",
                "host=192.0.2.3,dns=192.0.2.4,dhcpstart=192.0.2.2",
                0,
            ),
            (
                "192.0.2.5",
                32,
                "192.0.2.1",
                "198.51.100.1",
                "host=10.0.2.2,dns=10.0.2.3,dhcpstart=10.0.2.77",
                1,
            ),
        ];
        for (address, prefix, gateway, nameserver, expected, distant) in cases {
            let addresses = Addresses::of(&Network {
                static_v4: Some((address.parse().unwrap(), prefix)),
                gateways: vec![gateway.parse().unwrap()],
                nameservers: vec![nameserver.parse().unwrap()],
                ..Network::default()
            });
            assert!(addresses.qemu_options().contains(expected), "{addresses:?}");
            assert_eq!(addresses.remote_resolvers.len(), distant);
        }
    }
}
