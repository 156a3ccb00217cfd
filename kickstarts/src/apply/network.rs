//! Applies the `network` and `firewall` commands, and parses their addresses and ports.

use std::net::Ipv4Addr;
use std::str::FromStr;

use crate::args::{Args, comma_list};
use crate::model::{Ipv4, Ipv6, Network, Port};
use crate::table::Support;
use crate::text::quoted;
use crate::{Kickstart, Spanned};

/// Anaconda gives this prefix length to an IPv6 address that is written without one.
const DEFAULT_IPV6_PREFIX: u8 = 64;

pub(super) fn network(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    if let Some(value) = args.text("--hostname") {
        let earlier = kickstart.hostname.as_ref().filter(|earlier| earlier.value != value);
        args.replaces(earlier.map(|earlier| earlier.span), "the host name");
        kickstart.hostname = Some(Spanned { value, span: args.span_of("--hostname") });
        if args
            .options()
            .all(|(opt, _)| opt.name() == "--hostname" || opt.support != Support::Applied)
        {
            return;
        }
    }
    args.exclusive(&["--bondslaves", "--bridgeslaves"]);
    args.only_with("--bondslaves", &["--bondopts"]);
    args.only_with("--bridgeslaves", &["--bridgeopts"]);
    args.only_with("--vlanid", &["--interfacename"]);
    let no_dns = args.has("--nodns");
    let nameservers = args.list("--nameserver");
    kickstart.networks.push(Network {
        span: args.span,
        device: args.text("--device"),
        bind_to_mac: args.has("--bindto"),
        onboot: args.raw("--onboot").map(|value| matches!(value, "yes" | "on" | "true" | "1")),
        ipv4: ipv4(args),
        gateway: args.text("--gateway").and_then(|text| address(args, "--gateway", &text, "IPv4")),
        ipv6: ipv6(args),
        ipv6_gateway: args
            .text("--ipv6gateway")
            .and_then(|text| address(args, "--ipv6gateway", &text, "IPv6")),
        nameservers: nameservers
            .iter()
            .filter_map(|text| address(args, "--nameserver", text, "IP"))
            .collect(),
        ipv4_dns_search: args.list("--ipv4-dns-search"),
        ipv6_dns_search: args.list("--ipv6-dns-search"),
        ipv4_ignore_auto_dns: no_dns || args.has("--ipv4-ignore-auto-dns"),
        ipv6_ignore_auto_dns: no_dns || args.has("--ipv6-ignore-auto-dns"),
        no_default_route: args.has("--nodefroute"),
        dhcp_class: args.text("--dhcpclass"),
        mtu: args.number("--mtu"),
        bond_slaves: args.list("--bondslaves"),
        bond_options: settings(args, "--bondopts"),
        bridge_slaves: args.list("--bridgeslaves"),
        bridge_options: settings(args, "--bridgeopts"),
        vlan_id: args.number("--vlanid"),
        interface_name: args.text("--interfacename"),
    });
}

fn address<T: FromStr>(args: &mut Args<'_>, name: &str, text: &str, family: &str) -> Option<T> {
    let address = text.parse().ok();
    if address.is_none() {
        let example = if family == "IPv6" { "2001:db8::1" } else { "192.0.2.1" };
        let message = format!("{} is not an {family} address", quoted(text));
        args.error(name, message, format!("write it like `{example}`"));
    }
    address
}

fn prefix_length(args: &mut Args<'_>, name: &str, text: &str, max: u8) -> Option<u8> {
    let length = text.parse().ok().filter(|length| *length <= max);
    if length.is_none() {
        let message = format!("{} is not a prefix length", quoted(text));
        args.error(name, message, format!("give a number from 0 to {max}"));
    }
    length
}

fn ipv4(args: &mut Args<'_>) -> Ipv4 {
    args.exclusive(&["--ip", "--noipv4"]);
    if args.has("--noipv4") {
        return Ipv4::Disabled;
    }
    match (args.raw("--bootproto").map(|protocol| protocol == "static"), args.text("--ip")) {
        (Some(true) | None, Some(ip)) => return static_ipv4(args, &ip).unwrap_or_default(),
        (Some(true), None) if args.has("--ipv6") => return Ipv4::Disabled,
        (Some(true), None) => args.error(
            "--bootproto",
            "a static connection needs an address",
            "add `--ip` and `--netmask`",
        ),
        (Some(false), Some(_)) => args.warning(
            "--ip",
            "`--ip` has no effect with DHCP",
            "write `--bootproto=static`, or remove `--ip`",
        ),
        (_, None) => args.only_with("--ip", &["--netmask"]),
    }
    Ipv4::Dhcp
}

fn static_ipv4(args: &mut Args<'_>, ip: &str) -> Option<Ipv4> {
    let (ip, prefix) = match ip.split_once('/') {
        Some((ip, prefix)) => (ip, prefix_length(args, "--ip", prefix, 32)),
        None => (ip, netmask(args)),
    };
    Some(Ipv4::Static(address(args, "--ip", ip, "IPv4")?, prefix?))
}

fn netmask(args: &mut Args<'_>) -> Option<u8> {
    let Some(text) = args.text("--netmask") else {
        args.error(
            "--ip",
            "`--ip` needs `--netmask`",
            "add, for example, `--netmask=255.255.255.0`",
        );
        return None;
    };
    if !text.contains('.') {
        return prefix_length(args, "--netmask", &text, 32);
    }
    let bits = text.parse().map(Ipv4Addr::to_bits).ok();
    let bits = bits.filter(|bits| bits.leading_ones() == bits.count_ones());
    if bits.is_none() {
        args.error(
            "--netmask",
            format!("{} is not a netmask", quoted(&text)),
            "write it like `255.255.255.0`",
        );
    }
    u8::try_from(bits?.count_ones()).ok()
}

fn ipv6(args: &mut Args<'_>) -> Ipv6 {
    match args.text("--ipv6").as_deref() {
        _ if args.has("--noipv6") => Ipv6::Disabled,
        None | Some("auto") => Ipv6::Auto,
        Some("dhcp") => Ipv6::Dhcp,
        Some(text) => {
            let (ip, prefix) = match text.split_once('/') {
                Some((ip, prefix)) => (ip, prefix_length(args, "--ipv6", prefix, 128)),
                None => (text, Some(DEFAULT_IPV6_PREFIX)),
            };
            let ip = address(args, "--ipv6", ip, "IPv6");
            ip.zip(prefix).map_or(Ipv6::Auto, |(ip, prefix)| Ipv6::Static(ip, prefix))
        }
    }
}

/// Parses `name=value` pairs. Commas separate them, or semicolons if a value holds commas.
fn settings(args: &mut Args<'_>, name: &str) -> Vec<(String, String)> {
    let text = args.text(name).unwrap_or_default();
    let separator = if text.contains(';') { ';' } else { ',' };
    let mut settings = Vec::new();
    for item in text.split(separator).map(str::trim).filter(|item| !item.is_empty()) {
        match item.split_once('=') {
            Some((key, value)) if !key.is_empty() => {
                settings.push((key.to_owned(), value.to_owned()))
            }
            _ => {
                let help = "write `name=value`, with `;` between settings if a value holds a comma";
                args.error(name, format!("{} is not a setting", quoted(item)), help);
            }
        }
    }
    settings
}

/// Applies `firewall`. Repeats of an option add up within one line, but a later line replaces the
/// list.
pub(super) fn firewall(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let [mut services, mut removed, mut ports, mut trusted] = [const { Vec::new() }; 4];
    for (opt, value) in args.options() {
        match opt.name() {
            "--service" => services.extend(comma_list(value)),
            "--remove-service" => removed.extend(comma_list(value)),
            "--port" => ports.extend(comma_list(value)),
            "--trust" => trusted.extend(comma_list(value)),
            name @ ("--ssh" | "--http" | "--ftp" | "--smtp") => services.push(name[2..].to_owned()),
            _ => {}
        }
    }
    let ports = ports.iter().filter_map(|text| port(args, text)).collect();
    let firewall = kickstart.firewall.get_or_insert_default();
    firewall.span = args.span;
    firewall.enabled = args.last_of(&[("--enabled", true), ("--disabled", false)]).unwrap_or(true);
    firewall.use_system_defaults = args.has("--use-system-defaults");
    replace_list(args, "services", &mut firewall.services, services);
    replace_list(args, "removed services", &mut firewall.remove_services, removed);
    replace_list(args, "ports", &mut firewall.ports, ports);
    replace_list(args, "trusted interfaces", &mut firewall.trusted, trusted);
}

fn replace_list<T: PartialEq>(args: &mut Args<'_>, what: &str, list: &mut Vec<T>, new: Vec<T>) {
    if new.is_empty() {
        return;
    }
    if !new.starts_with(list) {
        let message = format!(
            "this line replaces the {what} of the earlier `firewall`, as it does in Anaconda"
        );
        args.warning("", message, "name them all on one line");
    }
    *list = new;
}

fn port(args: &mut Args<'_>, text: &str) -> Option<Port> {
    let (port, protocol) = text.split_once([':', '/']).unwrap_or((text, "tcp"));
    let number = |text: &str| text.parse::<u16>().ok().filter(|number| *number > 0);
    let (first, last) = port.split_once('-').unwrap_or((port, port));
    let is_range = number(first).zip(number(last)).is_some_and(|(first, last)| first <= last);
    let is_name = port.starts_with(|c: char| c.is_ascii_alphabetic())
        && port.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    if (is_range || is_name) && matches!(protocol, "tcp" | "udp" | "sctp" | "dccp") {
        return Some(Port { port: port.to_owned(), protocol: protocol.to_owned() });
    }
    let help = "write it like `443:tcp`, `6000-6010:udp` or `imap:tcp`";
    args.error("--port", format!("{} is not a port", quoted(text)), help);
    None
}
