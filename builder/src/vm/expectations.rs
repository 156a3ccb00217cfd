//! The state that the smoke test expects in the guest. A field that is left at its default is taken from the guest's
//! own configuration.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ksbake_kickstarts::Secret;

use crate::plan::settings::SelinuxMode;

#[derive(Clone, Debug, Default)]
pub(crate) struct Expectations {
    /// The mounts to check in addition to those in the guest's fstab.
    pub(crate) mounts: Vec<Mount>,
    /// The UUIDs of the swap areas to check in addition to those in the guest's fstab.
    pub(crate) swaps: Vec<String>,
    /// The units that must be enabled. A name without a suffix is a service. Every service that the guest has enabled
    /// is checked anyway.
    pub(crate) services: Vec<String>,
    pub(crate) network: Network,
    /// The firewall's rules, or `None` if the kickstart leaves them to the packages or to scripts.
    pub(crate) firewall: Option<Firewall>,
    pub(crate) sshd: Expect,
    /// Whether the image may have cloud-init, and so gets a seed.
    pub(crate) may_have_cloud_init: bool,
    /// The SELinux mode. `None` stands for the mode in the guest's `/etc/selinux/config`.
    pub(crate) selinux: Option<SelinuxMode>,
    /// The passphrases to try on every LUKS volume.
    pub(crate) passphrases: Vec<Secret>,
    /// The names of the checks and units whose failure is accepted.
    pub(crate) waived: Vec<String>,
}

/// The settings of the one network card that the test's VM has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Network {
    pub(crate) hostname: Option<String>,
    pub(crate) dhcp: Expect,
    /// Whether the name server that DHCP offers must be used.
    pub(crate) uses_dhcp_dns: bool,
    pub(crate) slaac: Expect,
    /// The static IPv4 address, with its prefix length.
    pub(crate) static_v4: Option<(Ipv4Addr, u8)>,
    /// The static IPv6 address, with its prefix length.
    pub(crate) static_v6: Option<(Ipv6Addr, u8)>,
    pub(crate) gateways: Vec<IpAddr>,
    pub(crate) nameservers: Vec<IpAddr>,
}

#[derive(Clone, Debug)]
pub(crate) struct Firewall {
    /// The services and ports that must be open. A port is written `PORT/PROTOCOL`.
    pub(crate) opened: Vec<String>,
    pub(crate) closed: Vec<String>,
    /// Whether all other ports must be closed. This is false if a trusted interface lets more traffic in.
    pub(crate) is_exhaustive: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mount {
    pub(crate) path: String,
    /// The file system type as fstab spells it, such as `xfs` or `vfat`.
    pub(crate) fs_type: String,
    /// The file system's UUID, as blkid prints it.
    pub(crate) uuid: Option<String>,
    /// The mount options, separated by commas as in fstab.
    pub(crate) options: String,
}

/// Whether a check applies to the image.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Expect {
    /// The check applies only if the guest is configured for the feature.
    #[default]
    IfConfigured,
    Required,
}
