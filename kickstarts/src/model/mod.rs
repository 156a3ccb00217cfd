//! Describes what a kickstart asks for, as typed data.
//!
//! The model holds what was written: `None` and empty lists mean that the file is silent, and the
//! caller chooses the defaults. Values are checked for form (numbers, addresses, choices), but not
//! against each other or a distribution. Sizes are in MiB.

mod accounts;
mod network;
mod scripts;
mod software;
mod storage;
mod system;

pub use accounts::*;
pub use network::*;
pub use scripts::*;
pub use software::*;
pub use storage::*;
pub use system::*;

use crate::{Span, Spanned};

/// A kickstart with its includes. Lists are in reading order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Kickstart {
    /// Each `#ksbake` comment line outside sections, as the words that follow the marker.
    pub directives: Vec<Spanned<Vec<Spanned<String>>>>,
    /// The first `#version=` comment, such as `RHEL9` or `F43`, which names the release whose syntax
    /// the file has.
    pub version: Option<Spanned<String>>,
    /// The `lang` command.
    pub lang: Option<Lang>,
    /// The `keyboard` command.
    pub keyboard: Option<Keyboard>,
    /// The `timezone` command.
    pub timezone: Option<Timezone>,
    /// The time sources, from `timesource` and from `timezone --ntpservers` or `--nontp`.
    pub time_sources: Vec<Spanned<TimeSource>>,
    /// The `rootpw` command.
    pub rootpw: Option<RootPassword>,
    /// The `user` commands.
    pub users: Vec<User>,
    /// The `group` commands.
    pub groups: Vec<Group>,
    /// The `sshkey` commands.
    pub ssh_keys: Vec<SshKey>,
    /// The arguments of `authselect`.
    pub authselect: Option<Spanned<Vec<String>>>,
    /// The arguments of `auth` or `authconfig`, without those that only ask for today's defaults
    /// (`--enableshadow`, `--passalgo=sha512`). It is `None` if no others are left.
    pub authconfig: Option<Spanned<Vec<String>>>,
    /// Where the last `auth` or `authconfig` command was written, whatever its arguments.
    pub auth: Option<Span>,
    /// The `syspurpose` command.
    pub system_purpose: Option<SystemPurpose>,
    /// The host name, from the last `network --hostname`.
    pub hostname: Option<Spanned<String>>,
    /// The `network` commands, except those that only set the host name.
    pub networks: Vec<Network>,
    /// The `firewall` command.
    pub firewall: Option<Firewall>,
    /// The `services` command.
    pub services: Option<Services>,
    /// The mode that the `selinux` command asks for.
    pub selinux: Option<Spanned<SelinuxMode>>,
    /// The mode that the `firstboot` command asks for.
    pub firstboot: Option<Spanned<Firstboot>>,
    /// The systemd target that `skipx` or `xconfig --startxonboot` asks for.
    pub default_target: Option<Spanned<DefaultTarget>>,
    /// The desktop that `xconfig --defaultdesktop` names.
    pub default_desktop: Option<Spanned<String>>,
    /// Whether the installer would run in text mode (`text` or `cmdline`). The installed system then
    /// starts no desktop, unless `default_target` says so.
    pub text_mode: bool,
    /// Whether the installer would be reached by `vnc` or `rdp`, which has the same effect.
    pub remote_display: bool,
    /// The `bootloader` command.
    pub bootloader: Option<Bootloader>,
    /// The `url` command, as a repository with an empty name. If both `url` and a medium are given,
    /// the later one counts.
    pub url: Option<Repo>,
    /// The position of the command that names an installation medium, and so asks for the
    /// distribution's own packages: `cdrom`, `harddrive`, `hmc` or `nfs`.
    pub cdrom: Option<Span>,
    /// The folder of that medium (`--dir`).
    pub medium_folder: Option<String>,
    /// The `repo` commands.
    pub repos: Vec<Repo>,
    /// The `module` commands.
    pub modules: Vec<Module>,
    /// All `%packages` sections, merged.
    pub packages: Packages,
    /// The storage commands.
    pub storage: Storage,
    /// The `%pre`, `%pre-install`, `%post` and `%onerror` sections that are not blank.
    pub scripts: Vec<Script>,
    /// The `%addon` sections.
    pub addons: Vec<Addon>,
    /// The `%certificate` sections.
    pub certificates: Vec<Certificate>,
}
