//! Checks that firewalld opens the services and ports that the kickstart asks for, and no others.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;

use super::remote::greeting;
use crate::vm::expectations::Firewall;
use crate::vm::probe::{Probe, Script, Sections};
use crate::vm::report::Check;

const NAME: &str = "firewall";
/// A port that should be closed, as no service that firewalld knows uses it.
const CANARY: u16 = 1017;
/// A port counts as closed after this long without a greeting. An open port greets at once, and QEMU does not pass a
/// refused connection on.
const SILENCE: Duration = Duration::from_secs(3);
const MAX_TRIED: usize = 8;

/// `is_reachable` says whether the host can connect to the guest.
pub(in crate::vm) fn check(
    probe: &mut Probe,
    planned: Option<&Firewall>,
    is_reachable: bool,
) -> Result<Check> {
    let opened = planned.map_or(&[][..], |firewall| &firewall.opened);
    let tcp = opened.iter().filter_map(|entry| entry.strip_suffix("/tcp")?.split('-').next());
    let canary = CANARY.to_string();
    let ports: Vec<&str> = tcp.take(MAX_TRIED).chain([&*canary]).collect();
    let script = Script::shell(include_str!("../probe/listen.sh"), &ports);
    let facts = Sections::parse(&probe.run(&script, "the firewall's settings")?.text);
    if !facts.has("zone") {
        return Ok(Check::skipped(NAME, "firewalld does not run"));
    } else if facts.text("zone").is_empty() {
        return Ok(Check::skipped(NAME, "firewalld does not answer the probe"));
    }
    let open: BTreeSet<&str> = facts
        .rows("zone")
        .filter(|row| matches!(row.first(), Some(&"services:" | &"ports:")))
        .flat_map(|row| row[1..].to_vec())
        .collect();
    let mut faults =
        planned.map_or(Vec::new(), |firewall| differences(firewall, &open, facts.text("packaged")));

    let mut tried = Vec::new();
    for port in facts.text("listening").lines().filter(|_| is_reachable).flat_map(str::parse::<u16>)
    {
        let address = probe.machine.forward(port)?;
        let limit = if port == CANARY { SILENCE } else { 5 * SILENCE };
        let is_open = greeting(&mut probe.machine, address, limit)?.starts_with("ksbake");
        let result = format!("{port} is {}", if is_open { "open" } else { "closed" });
        let must_close = planned.is_some_and(|firewall| firewall.is_exhaustive)
            && !open.iter().any(|entry| covers(entry, port));
        if is_open && must_close || !is_open && port != CANARY {
            faults.push(format!("tried from outside, port {result}"));
        }
        tried.push(result);
    }
    let tried = if tried.is_empty() {
        String::new()
    } else {
        format!("; tried from outside: {}", tried.join(", "))
    };
    let evidence = format!("opens {}{tried}", Vec::from_iter(open).join(" "));
    Ok(Check::of(NAME, if faults.is_empty() { Ok(evidence) } else { Err(faults.join("\n")) }))
}

/// Lists the differences between the planned rules and the `open` entries. `packaged` holds the services and ports that
/// the zone opens as it is shipped.
fn differences(planned: &Firewall, open: &BTreeSet<&str>, packaged: &str) -> Vec<String> {
    // firewalld turns a port's name into its number.
    let is_named_port =
        |entry: &str| entry.contains('/') && !entry.starts_with(|c: char| c.is_ascii_digit());
    let missing = planned
        .opened
        .iter()
        .filter(|entry| !open.contains(entry.as_str()) && !is_named_port(entry));
    let is_intended = |entry: &str| {
        let is_packaged = packaged.lines().any(|own| Some(own) == entry.split('/').next());
        let is_by_name = entry.contains('/') && planned.opened.iter().any(|own| is_named_port(own));
        planned.opened.iter().any(|own| own == entry)
            || is_by_name
            || is_packaged && !planned.closed.iter().any(|own| own == entry)
    };
    let extra = open.iter().filter(|entry| planned.is_exhaustive && !is_intended(entry));
    missing
        .map(|entry| format!("{entry} is not open"))
        .chain(extra.map(|entry| format!("{entry} is open, which the kickstart does not ask for")))
        .collect()
}

fn covers(entry: &str, port: u16) -> bool {
    let bounds: Vec<u16> =
        entry.strip_suffix("/tcp").unwrap_or_default().split('-').flat_map(str::parse).collect();
    bounds.first().zip(bounds.last()).is_some_and(|(first, last)| (*first..=*last).contains(&port))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_kickstart_or_the_zones_package_opens_may_be_open() {
        let planned = Firewall {
            opened: vec!["http".into(), "81/tcp".into()],
            closed: vec!["mdns".into()],
            is_exhaustive: true,
        };
        let cases = [
            ("http 81/tcp ssh", ""),
            ("http", "81/tcp is not open"),
            ("http 81/tcp mdns", "mdns is open"),
            ("http 81/tcp 9/udp", "9/udp is open"),
        ];
        for (open, expected) in cases {
            let found = differences(&planned, &open.split(' ').collect(), "ssh\nmdns").concat();
            assert!(
                found.starts_with(expected) && found.is_empty() == expected.is_empty(),
                "{open}: {found}"
            );
        }
    }
}
