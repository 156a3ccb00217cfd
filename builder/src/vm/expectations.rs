//! What the guest must show. Whatever is left at its default is taken from the guest's own configuration.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ksbake_kickstarts::Secret;

use crate::plan::settings::SelinuxMode;

#[derive(Clone, Debug, Default)]
pub(crate) struct Expectations {
    /// Checked besides the entries of the guest's fstab.
    pub(crate) mounts: Vec<Mount>,
    /// UUIDs of swap areas, checked besides those of the guest's fstab.
    pub(crate) swaps: Vec<String>,
    /// Units that must be enabled. A name without a suffix is a service. Every service that the guest has enabled is checked anyway.
    pub(crate) services: Vec<String>,
    pub(crate) network: Network,
    /// None if the kickstart leaves it to the packages or to scripts.
    pub(crate) firewall: Option<Firewall>,
    pub(crate) sshd: Expect,
    pub(crate) guest_agent: Expect,
    /// `None` stands for the mode in the guest's `/etc/selinux/config`.
    pub(crate) selinux: Option<SelinuxMode>,
    /// Tried on every LUKS volume.
    pub(crate) passphrases: Vec<Secret>,
}

/// The settings of the one network card that the test's VM has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Network {
    pub(crate) hostname: Option<String>,
    pub(crate) dhcp: Expect,
    /// Whether the name server that DHCP offers must be used.
    pub(crate) takes_resolver: bool,
    pub(crate) slaac: Expect,
    /// Each with the length of its prefix.
    pub(crate) static_v4: Option<(Ipv4Addr, u8)>,
    pub(crate) static_v6: Option<(Ipv6Addr, u8)>,
    pub(crate) gateways: Vec<IpAddr>,
    pub(crate) nameservers: Vec<IpAddr>,
}

#[derive(Clone, Debug)]
pub(crate) struct Firewall {
    /// Services, and ports as `PORT/PROTOCOL`.
    pub(crate) opened: Vec<String>,
    pub(crate) closed: Vec<String>,
    /// False where a trusted card lets more in.
    pub(crate) is_exhaustive: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mount {
    pub(crate) path: String,
    /// As in fstab: `xfs`, `vfat`.
    pub(crate) fs_type: String,
    /// As blkid prints it.
    pub(crate) uuid: Option<String>,
    /// As in fstab, separated by commas.
    pub(crate) options: String,
}

/// Whether a check applies to the image.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Expect {
    /// It applies if the guest is configured for it.
    #[default]
    IfConfigured,
    Required,
}
