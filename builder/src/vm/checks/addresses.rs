//! Checks that the guest has the expected IP addresses and host name.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::SERVICE_TIMEOUT;
use super::units::Units;
use crate::vm::Expect;
use crate::vm::expectations::Network;
use crate::vm::lan::Addresses;
use crate::vm::probe::{Probe, Script, Sections};
use crate::vm::report::Check;

const NETWORK_UNITS: [&str; 5] = [
    "NetworkManager.service",
    "systemd-networkd.service",
    "networking.service",
    "network.service",
    "dhcpcd.service",
];
/// The flag in /proc/net/if_inet6 that marks an address as not yet in use.
const TENTATIVE: u8 = 0x40;

/// Reads the guest's `file` repeatedly until `judge` returns a verdict or the time is up. `judge` gets the file's text
/// and the time that has passed.
fn watch(
    probe: &mut Probe,
    file: &str,
    judge: impl Fn(&str, Duration) -> Option<Check>,
) -> Result<Option<Check>> {
    let (started, goal) = (Instant::now(), "a network address");
    while started.elapsed() < SERVICE_TIMEOUT {
        let text = probe.run(&Script::shell("cat \"$1\" 2>/dev/null", &[file]), goal)?.text;
        if let Some(check) = judge(&text, started.elapsed()) {
            return Ok(Some(check));
        }
        probe.machine.pause(Duration::from_secs(1), goal)?;
    }
    Ok(None)
}

pub(in crate::vm) fn ipv4(
    probe: &mut Probe,
    units: &Units,
    planned: &Network,
    lan: &Addresses,
) -> Result<Check> {
    let (name, wanted, how) = match planned.static_v4 {
        Some((address, _)) => ("static-ip", address, "has"),
        None => ("dhcp", lan.guest, "leased"),
    };
    let is_optional = planned.static_v4.is_none() && planned.dhcp == Expect::IfConfigured;
    if is_optional && !NETWORK_UNITS.iter().any(|unit| units.is_in_use(unit)) {
        return Ok(Check::skipped(name, "no network service is enabled"));
    }
    let check = watch(probe, "/proc/net/fib_trie", |text, waited| match own_addresses(text) {
        all if all.contains(&wanted) => Some(Check::passed(name, format!("{how} {wanted}"))),
        // The check waits before it skips, as a container bridge may get its address before the DHCP lease arrives.
        all if is_optional && waited > SERVICE_TIMEOUT / 5 => {
            Some(Check::skipped(name, format!("the guest has the static address {}", all.first()?)))
        }
        _ => None,
    })?;
    Ok(check.unwrap_or_else(|| Check::failed(name, format!("the guest did not take {wanted}"))))
}

pub(in crate::vm) fn ipv6(probe: &mut Probe, planned: &Network, lan: &Addresses) -> Result<Check> {
    const NAME: &str = "ipv6";
    let wanted = planned.static_v6.map(|(address, _)| address);
    let check = watch(probe, "/proc/net/if_inet6", |text, waited| {
        let all = addresses6(text);
        let fits = |address: &Ipv6Addr| {
            wanted.map_or(lan.is_in_network6(*address), |wanted| wanted == *address)
        };
        match all.iter().find(|(address, flags)| fits(address) && flags & TENTATIVE == 0) {
            Some((address, _)) => Some(Check::passed(
                NAME,
                format!("has {address}{}", if wanted.is_none() { " by SLAAC" } else { "" }),
            )),
            None if wanted.is_some() => None,
            None if all.iter().all(|(address, _)| address.is_loopback()) => {
                Some(Check::skipped(NAME, "it is off in the guest"))
            }
            None if planned.slaac == Expect::IfConfigured && waited > SERVICE_TIMEOUT / 5 => {
                Some(Check::skipped(NAME, "the guest takes no address by SLAAC"))
            }
            None => None,
        }
    })?;
    Ok(check.unwrap_or_else(|| Check::failed(NAME, "the guest did not take its address")))
}

pub(in crate::vm) fn hostname(facts: &Sections, planned: &Network) -> Option<Check> {
    let (wanted, actual) = (planned.hostname.as_ref()?, facts.text("hostname"));
    Some(Check::of(
        "hostname",
        if actual == wanted { Ok(actual.into()) } else { Err(format!("{actual}, not {wanted}")) },
    ))
}

/// Returns the guest's IPv4 addresses, except for loopback and link-local ones. They are read from the kernel's routing
/// table, so that the guest needs no `ip` program.
fn own_addresses(fib_trie: &str) -> Vec<Ipv4Addr> {
    let lines: Vec<&str> = fib_trie.lines().map(str::trim).collect();
    lines
        .windows(2)
        .filter(|pair| pair[1] == "/32 host LOCAL")
        .filter_map(|pair| pair[0].strip_prefix("|-- ")?.parse::<Ipv4Addr>().ok())
        .filter(|address| !address.is_loopback() && !address.is_link_local())
        .collect()
}

/// Returns the guest's IPv6 addresses, each with its flags.
fn addresses6(if_inet6: &str) -> Vec<(Ipv6Addr, u8)> {
    let row = |line: &str| {
        let mut fields = line.split_whitespace();
        let address = u128::from_str_radix(fields.next()?, 16).ok()?;
        Some((Ipv6Addr::from_bits(address), u8::from_str_radix(fields.nth(3)?, 16).ok()?))
    };
    if_inet6.lines().filter_map(row).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_configured_addresses_count() {
        let trie = "Local:\n  +-- 0.0.0.0/0 3 0 5\n  |-- 10.0.2.0\n    /24 link UNICAST\n  |-- 10.0.2.77\n    \
            /32 host LOCAL\n  |-- 10.0.2.255\n    /32 link BROADCAST\n  |-- 127.0.0.1\n    /32 host LOCAL\n  \
            |-- 169.254.3.4\n    /32 host LOCAL\n";
        assert_eq!(own_addresses(trie), [Ipv4Addr::new(10, 0, 2, 77)]);
    }
}
