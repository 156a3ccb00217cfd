//! Describes network connections and the firewall.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::Span;

/// A connection, from one `network` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Network {
    /// Where the command was written.
    pub span: Span,
    /// The device (`--device`): an interface name, a MAC address, `link` or `bootif`. With
    /// `bond_slaves` or `bridge_slaves`, it names the bond or bridge.
    pub device: Option<String>,
    /// Whether the connection belongs to the card's MAC address and not to its name (`--bindto=mac`).
    pub bind_to_mac: bool,
    /// Whether the connection starts at boot (`--onboot`). Anaconda's default is yes.
    pub onboot: Option<bool>,
    /// The IPv4 configuration, from `--bootproto`, `--ip`, `--netmask` and `--noipv4`.
    pub ipv4: Ipv4,
    /// The IPv4 gateway (`--gateway`).
    pub gateway: Option<Ipv4Addr>,
    /// The IPv6 configuration, from `--ipv6` and `--noipv6`.
    pub ipv6: Ipv6,
    /// The IPv6 gateway (`--ipv6gateway`).
    pub ipv6_gateway: Option<Ipv6Addr>,
    /// The DNS servers (`--nameserver`).
    pub nameservers: Vec<IpAddr>,
    /// The DNS search domains for IPv4 (`--ipv4-dns-search`).
    pub ipv4_dns_search: Vec<String>,
    /// The DNS search domains for IPv6 (`--ipv6-dns-search`).
    pub ipv6_dns_search: Vec<String>,
    /// Whether to ignore automatic DNS settings for IPv4 (`--ipv4-ignore-auto-dns` or `--nodns`).
    pub ipv4_ignore_auto_dns: bool,
    /// Whether to ignore automatic DNS settings for IPv6 (`--ipv6-ignore-auto-dns` or `--nodns`).
    pub ipv6_ignore_auto_dns: bool,
    /// Whether the connection must not provide the default route (`--nodefroute`).
    pub no_default_route: bool,
    /// The DHCP vendor class (`--dhcpclass`).
    pub dhcp_class: Option<String>,
    /// The MTU in bytes (`--mtu`).
    pub mtu: Option<u32>,
    /// The interfaces to bond (`--bondslaves`).
    pub bond_slaves: Vec<String>,
    /// The bond's options as names and values (`--bondopts`).
    pub bond_options: Vec<(String, String)>,
    /// The interfaces to bridge (`--bridgeslaves`).
    pub bridge_slaves: Vec<String>,
    /// The bridge's options as names and values (`--bridgeopts`).
    pub bridge_options: Vec<(String, String)>,
    /// The id of a VLAN on top of `device` (`--vlanid`). The addresses then belong to the VLAN.
    pub vlan_id: Option<u16>,
    /// The name of the VLAN's interface (`--interfacename`).
    pub interface_name: Option<String>,
}

/// How a connection gets its IPv4 address.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Ipv4 {
    /// The address comes from DHCP.
    #[default]
    Dhcp,
    /// The connection has this address and prefix length.
    Static(Ipv4Addr, u8),
    /// The connection has no IPv4 address.
    Disabled,
}

/// How a connection gets its IPv6 address.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Ipv6 {
    /// The address comes from router advertisements.
    #[default]
    Auto,
    /// The address comes from DHCPv6 alone.
    Dhcp,
    /// The connection has this address and prefix length.
    Static(Ipv6Addr, u8),
    /// The connection has no IPv6 address.
    Disabled,
}

/// The firewall's settings, from the `firewall` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Firewall {
    /// Where the command was written.
    pub span: Span,
    /// Whether the firewall is on. Only `--disabled` turns it off.
    pub enabled: bool,
    /// Whether to leave the firewall as its package sets it up (`--use-system-defaults`).
    pub use_system_defaults: bool,
    /// The services to allow, from `--service`, `--ssh`, `--http`, `--ftp` and `--smtp`.
    pub services: Vec<String>,
    /// The services to stop allowing (`--remove-service`).
    pub remove_services: Vec<String>,
    /// The ports to open (`--port`).
    pub ports: Vec<Port>,
    /// The interfaces on which all traffic is allowed (`--trust`).
    pub trusted: Vec<String>,
}

/// One entry of `firewall --port`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Port {
    /// The port: a number, a range such as `6000-6010`, or a name from `/etc/services`.
    pub port: String,
    /// The protocol: `tcp`, `udp`, `sctp` or `dccp`.
    pub protocol: String,
}
