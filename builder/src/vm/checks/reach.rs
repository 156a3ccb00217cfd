//! Checks that the guest reaches the test's servers by ping, DNS and HTTP.

use anyhow::Result;

use crate::vm::lan::{self, Lan};
use crate::vm::probe::{Probe, Script, Sections};
use crate::vm::report::Check;

const NAMES: [&str; 3] = ["ping", "dns", "http"];

/// `families` says whether the guest is on the test's network by IPv4 and by IPv6, in that order.
pub(in crate::vm) fn check(
    probe: &mut Probe,
    lan: &Lan,
    families: [bool; 2],
) -> Result<[Check; 3]> {
    let all = [lan.addresses.host.to_string(), lan.addresses.host6.to_string()];
    let hosts: Vec<&str> = all
        .iter()
        .zip(families)
        .filter(|(_, is_up)| *is_up)
        .map(|(host, _)| host.as_str())
        .collect();
    let absent = hosts.is_empty().then(|| "the guest is not on the test's network".to_owned());
    if let Some(reason) = lan.no_servers_reason.clone().or(absent) {
        return Ok(NAMES.map(|name| Check::skipped(name, &reason)));
    }
    let script =
        Script::shell(include_str!("../probe/reach.sh"), &[&[lan::NAME], &hosts[..]].concat());
    let facts = Sections::parse(&probe.run(&script, "the test's servers")?.text);
    let check_hosts = |name: &'static str, proof: &str| {
        let silent =
            hosts.iter().find(|host| !facts.text(&format!("{name} {host}")).contains(proof));
        match silent {
            Some(host) if !facts.has(&format!("{name} {host}")) => {
                Check::skipped(name, format!("the guest has no {name}"))
            }
            Some(host) => Check::failed(
                name,
                format!("no answer from {host}\n{}", facts.text(&format!("{name} {host}")))
                    .trim_end(),
            ),
            None => Check::passed(name, format!("answers from {}", hosts.join(" and "))),
        }
    };
    Ok([
        check_hosts("ping", "answers"),
        check_dns(&facts, lan, families[0]),
        check_hosts("http", lan::PAGE),
    ])
}

fn check_dns(facts: &Sections, lan: &Lan, has_ipv4: bool) -> Check {
    let ours = [lan.addresses.resolver, lan.addresses.host];
    let ours: Vec<_> =
        ours.iter().chain(&lan.addresses.remote_resolvers).map(ToString::to_string).collect();
    let asked: Vec<_> = facts.rows("resolvers").filter_map(|row| row.get(1).copied()).collect();
    if facts.text("name").contains(&lan::ANSWER.to_string()) {
        Check::passed("dns", format!("{} resolves", lan::NAME))
    } else if has_ipv4
        && (asked.is_empty() && lan.addresses.expects_dhcp_resolver
            || asked.iter().any(|server| ours.iter().any(|own| own == server)))
    {
        Check::failed(
            "dns",
            format!("{} does not resolve through [{}]", lan::NAME, asked.join(", ")),
        )
    } else {
        Check::skipped("dns", "the guest asks no name server that the test can stand in for")
    }
}
