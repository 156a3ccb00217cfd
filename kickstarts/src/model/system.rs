//! Describes the settings for language, time, services and boot.

use super::Password;
use crate::{Span, Spanned};

/// The locales, from the `lang` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lang {
    /// Where the command was written.
    pub span: Span,
    /// The system locale, such as `en_US.UTF-8`.
    pub locale: String,
    /// Further locales to support (`--addsupport`).
    pub add_support: Vec<String>,
}

/// The keyboard settings, from the `keyboard` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Keyboard {
    /// Where the command was written.
    pub span: Span,
    /// The positional argument, which names a console keymap or an X layout.
    pub layout: Option<String>,
    /// The console keymap (`--vckeymap`).
    pub vc_keymap: Option<String>,
    /// The X layouts (`--xlayouts`), each written as `layout` or `layout (variant)`.
    pub x_layouts: Vec<String>,
    /// The XKB options for switching between layouts (`--switch`).
    pub switch: Vec<String>,
}

/// The time zone and hardware clock, from the `timezone` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timezone {
    /// Where the command was written.
    pub span: Span,
    /// The zone, such as `Europe/Oslo`.
    pub name: Option<String>,
    /// Whether the hardware clock keeps UTC (`--utc`).
    pub utc: bool,
    /// The sources from the latest `--ntpservers` or `--nontp`. The parser moves them to the
    /// kickstart's other time sources after the last line.
    pub(crate) sources: Vec<Spanned<TimeSource>>,
}

/// Where the time comes from, as one `timesource` command says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TimeSource {
    /// The time comes from an NTP server (`--ntp-server`).
    Server(NtpHost),
    /// The time comes from a pool of NTP servers (`--ntp-pool`).
    Pool(NtpHost),
    /// NTP is turned off (`--ntp-disable`).
    Disabled,
}

/// An NTP server or pool.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NtpHost {
    /// The name or address of the server or pool.
    pub host: String,
    /// Whether to use Network Time Security (`--nts`).
    pub nts: bool,
}

/// The services to turn on or off, from the `services` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Services {
    /// Where the command was written.
    pub span: Span,
    /// The services that start at boot (`--enabled`).
    pub enabled: Vec<String>,
    /// The services that do not start at boot (`--disabled`).
    pub disabled: Vec<String>,
}

/// The mode that the `selinux` command asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SelinuxMode {
    /// SELinux enforces its policy (`--enforcing`).
    Enforcing,
    /// SELinux only logs what its policy would deny (`--permissive`).
    Permissive,
    /// SELinux is off (`--disabled`).
    Disabled,
}

/// Whether Initial Setup runs at the first boot, as the `firstboot` command says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Firstboot {
    /// Initial Setup does not run (`--disabled`).
    Disabled,
    /// Initial Setup runs (`--enabled`).
    Enabled,
    /// Initial Setup runs, and asks again for what the kickstart has set (`--reconfig`).
    Reconfig,
}

/// The systemd target to boot into.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DefaultTarget {
    /// The system boots to a text console (`skipx`).
    MultiUser,
    /// The system boots to a graphical login (`xconfig --startxonboot`).
    Graphical,
}

/// The boot settings, from the `bootloader` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bootloader {
    /// Where the command was written.
    pub span: Span,
    /// The kernel arguments to add, as written (`--append`).
    pub append: Option<String>,
    /// How long the boot menu is shown, in seconds (`--timeout`).
    pub timeout: Option<u32>,
    /// The password for GRUB (`--password` or `--md5pass`).
    pub password: Option<Password>,
}

/// What the system is for, from the `syspurpose` command. subscription-manager reads it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SystemPurpose {
    /// Where the command was written.
    pub span: Span,
    /// The system's role (`--role`).
    pub role: Option<String>,
    /// The service level agreement (`--sla`).
    pub service_level: Option<String>,
    /// The intended use (`--usage`).
    pub usage: Option<String>,
    /// The layered products (`--addon`).
    pub addons: Vec<String>,
}
