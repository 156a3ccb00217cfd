//! Checks the options of one `network` line against what NetworkManager accepts. NetworkManager skips a connection that
//! it finds invalid, which would leave the machine with no network.

use std::net::IpAddr;

use ksbake_kickstarts::model;

use super::{Ip, Ipv4, Ipv6};
use crate::plan::Problems;
use crate::plan::problems::suggestion;

/// The bonding modes, in the order in which the kernel numbers them.
const BOND_MODES: [&str; 7] = [
    "balance-rr",
    "active-backup",
    "balance-xor",
    "broadcast",
    "802.3ad",
    "balance-tlb",
    "balance-alb",
];

const BOND_OPTIONS: &str = "active_slave ad_actor_sys_prio ad_actor_system ad_select ad_user_port_key \
    all_slaves_active arp_all_targets arp_interval arp_ip_target arp_missed_max arp_validate balance-slb \
    downdelay fail_over_mac lacp_active lacp_rate lp_interval miimon min_links mode ns_ip6_target \
    num_grat_arp num_unsol_na packets_per_slave peer_notif_delay primary primary_reselect resend_igmp \
    tlb_dynamic_lb updelay use_carrier xmit_hash_policy";

/// The numeric options of a bridge, each with its minimum and maximum value.
const BRIDGE_NUMBERS: [(&str, u32, u32); 6] = [
    ("ageing-time", 0, 1_000_000),
    ("forward-delay", 0, 30),
    ("group-forward-mask", 0, 65535),
    ("hello-time", 1, 10),
    ("max-age", 6, 40),
    ("priority", 0, 65535),
];
const BRIDGE_SWITCHES: [&str; 3] = ["stp", "multicast-snooping", "vlan-filtering"];

pub(super) fn ip(line: &model::Network, problems: &mut Problems) -> Ip {
    for domain in line.ipv4_dns_search.iter().chain(&line.ipv6_dns_search) {
        problems.word(line.span, "the search domain", domain, "-_.~");
    }
    if let Some(class) = &line.dhcp_class {
        problems.word(line.span, "the DHCP class", class, "-_.:/+=,@ ");
    }
    let gateways =
        line.gateway.map(IpAddr::from).into_iter().chain(line.ipv6_gateway.map(IpAddr::from));
    let mut ip = Ip {
        v4: match line.ipv4 {
            model::Ipv4::Dhcp => Ipv4::Dhcp,
            model::Ipv4::Static(address, prefix) => Ipv4::Static(address, prefix),
            model::Ipv4::Disabled => Ipv4::Disabled,
        },
        v6: match line.ipv6 {
            model::Ipv6::Auto => Ipv6::Auto,
            model::Ipv6::Dhcp => Ipv6::Dhcp,
            model::Ipv6::Static(address, prefix) => Ipv6::Static(address, prefix),
            model::Ipv6::Disabled => Ipv6::Disabled,
        },
        gateways: gateways.collect(),
        nameservers: line.nameservers.clone(),
        v4_search: line.ipv4_dns_search.clone(),
        v6_search: line.ipv6_dns_search.clone(),
        v4_auto_dns: !line.ipv4_ignore_auto_dns,
        v6_auto_dns: !line.ipv6_ignore_auto_dns,
        default_route: !line.no_default_route,
        dhcp_class: line.dhcp_class.clone(),
    };
    drop_unusable(line, &mut ip, problems);
    ip
}

/// Drops, with a warning, the settings that NetworkManager would reject. It accepts a gateway only with a static
/// address, and DNS settings only for a protocol that is enabled.
fn drop_unusable(line: &model::Network, ip: &mut Ip, problems: &mut Problems) {
    let mut keep = |usable: bool, what: String, help: &str| {
        if !usable {
            problems.warn(line.span, format!("{what} is left out"), help);
        }
        usable
    };
    let is_static = [matches!(ip.v4, Ipv4::Static(..)), matches!(ip.v6, Ipv6::Static(..))];
    let is_on = [ip.v4 != Ipv4::Disabled, ip.v6 != Ipv6::Disabled];
    let family = |address: &IpAddr| usize::from(address.is_ipv6());
    ip.gateways.retain(|gateway| {
        let help =
            "a gateway goes with a static address of its protocol, and not with --nodefroute";
        keep(is_static[family(gateway)] && ip.default_route, format!("the gateway {gateway}"), help)
    });
    let help = "this line turns its protocol off";
    ip.nameservers
        .retain(|server| keep(is_on[family(server)], format!("the name server {server}"), help));
    ip.v4_search.retain(|domain| keep(is_on[0], format!("the search domain {domain}"), help));
    ip.v6_search.retain(|domain| keep(is_on[1], format!("the search domain {domain}"), help));
}

pub(super) fn bond(line: &model::Network, problems: &mut Problems) -> Vec<(String, String)> {
    let mut options = line.bond_options.clone();
    for (name, value) in &mut options {
        problems.word(line.span, "the value of a bond option", value, "-_.:,+");
        if !BOND_OPTIONS.split(' ').any(|known| known == name) {
            let help = suggestion(name, BOND_OPTIONS.split(' '));
            let help =
                help.unwrap_or_else(|| "the kernel's bonding documentation lists them".into());
            problems.error(line.span, format!("a bond has no option {name:?}"), help);
        } else if name == "mode" {
            let by_number = value.parse().ok().and_then(|number: usize| BOND_MODES.get(number));
            match by_number.or(BOND_MODES.iter().find(|mode| *mode == value)) {
                Some(mode) => *value = (*mode).to_owned(),
                None => {
                    let help = format!("use one of {}", BOND_MODES.join(", "));
                    problems.error(line.span, format!("a bond has no mode {value:?}"), help);
                }
            }
        }
    }
    if !options.iter().any(|(name, _)| name == "mode") {
        options.insert(0, ("mode".into(), BOND_MODES[0].into()));
    }
    options
}

pub(super) fn bridge(line: &model::Network, problems: &mut Problems) -> Vec<(String, String)> {
    let option = |(name, value): &(String, String)| {
        let checked = bridge_value(name, value);
        let refuse =
            |help| problems.error(line.span, format!("a bridge cannot take {name}={value}"), help);
        Some((name.clone(), checked.map_err(refuse).ok()?))
    };
    line.bridge_options.iter().filter_map(option).collect()
}

/// Returns the value of a bridge option as a keyfile spells it. The error is the help text for the user.
fn bridge_value(name: &str, value: &str) -> Result<String, String> {
    if BRIDGE_SWITCHES.contains(&name) {
        return match value.to_lowercase().as_str() {
            "yes" | "on" | "true" | "1" => Ok("true".into()),
            "no" | "off" | "false" | "0" => Ok("false".into()),
            _ => Err("write yes or no".into()),
        };
    }
    let Some((_, least, most)) = BRIDGE_NUMBERS.iter().find(|(known, ..)| *known == name) else {
        let known = [&BRIDGE_SWITCHES[..], &BRIDGE_NUMBERS.map(|(name, ..)| name)].concat();
        return Err(format!("its options are {}", known.join(", ")));
    };
    let number = value.parse::<u32>().ok().filter(|number| (least..=most).contains(&number));
    number
        .map(|number| number.to_string())
        .ok_or_else(|| format!("write a number from {least} to {most}"))
}
