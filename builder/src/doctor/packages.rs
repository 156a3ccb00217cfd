//! The command that installs what a host lacks, with the names that this host's repositories have.

use std::collections::BTreeSet;

use super::needs::Need;
use crate::host::{Cmd, find_program};
use crate::rootfs::distro::Family;

/// Every repository has it, so an answer without it comes from a package manager that has no index yet.
const ALWAYS_OFFERED: &str = "bash";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Host {
    Debian,
    Fedora,
    Enterprise,
}

impl Host {
    pub(super) fn detect() -> Self {
        let release = std::fs::read_to_string("/etc/os-release").unwrap_or_default();
        Self::named_in(&release).unwrap_or(if find_program("dnf").is_some() {
            Self::Fedora
        } else {
            Self::Debian
        })
    }

    fn named_in(os_release: &str) -> Option<Self> {
        let values = os_release
            .lines()
            .filter_map(|line| line.strip_prefix("ID=").or(line.strip_prefix("ID_LIKE=")));
        let names: Vec<_> = values.flat_map(|value| value.split(['"', '\'', ' '])).collect();
        // Enterprise Linux says that it is like Fedora too.
        let known =
            [("debian", Self::Debian), ("rhel", Self::Enterprise), ("fedora", Self::Fedora)];
        known.into_iter().find(|(name, _)| names.contains(name)).map(|(_, host)| host)
    }

    pub(super) fn family(self) -> Family {
        if self == Self::Debian { Family::Debian } else { Family::Fedora }
    }

    /// Indented lines that say how to get what is `missing`.
    pub(super) fn advice(self, missing: &[&Need]) -> String {
        let wanted: BTreeSet<_> = missing.iter().flat_map(|need| need.packages(self)).collect();
        let answer = self.ask_for(&wanted);
        let offered: BTreeSet<_> = answer.split_whitespace().collect();
        let has_index = offered.contains(ALWAYS_OFFERED);
        let (present, absent): (Vec<_>, Vec<_>) =
            wanted.into_iter().partition(|name| !has_index || offered.contains(name));

        let mut lines = Vec::new();
        if !present.is_empty() {
            let command = match self {
                Self::Debian if has_index => "sudo apt-get install",
                Self::Debian => "sudo apt-get update && sudo apt-get install",
                Self::Fedora | Self::Enterprise => "sudo dnf install",
            };
            lines.push(format!("  {command} {}", present.join(" ")));
        }
        if !absent.is_empty() {
            let hint = if self == Self::Enterprise { "; look for them in EPEL" } else { "" };
            lines.push(format!("  This host's repositories lack {}{hint}.", absent.join(", ")));
        }
        lines.join("\n")
    }

    /// What the package manager prints about `names`, which names only those that it can install.
    fn ask_for(self, names: &BTreeSet<&str>) -> String {
        let query = match self {
            Self::Debian => Cmd::new("apt-cache").arg("madison"),
            Self::Fedora | Self::Enterprise => {
                Cmd::new("dnf").args(["--quiet", "repoquery", "--queryformat", "%{name}\n"])
            }
        };
        query.arg(ALWAYS_OFFERED).args(names).output().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_are_told_apart_by_their_os_release() {
        let cases = [
            ("ID=ubuntu\nID_LIKE=debian", Some(Host::Debian)),
            ("ID=fedora\nVARIANT_ID=server", Some(Host::Fedora)),
            ("ID=\"rhel\"\nID_LIKE=\"fedora\"", Some(Host::Enterprise)),
            ("ID=\"almalinux\"\nID_LIKE=\"rhel centos fedora\"", Some(Host::Enterprise)),
            ("ID=arch", None),
        ];
        for (os_release, expected) in cases {
            assert_eq!(Host::named_in(os_release), expected, "{os_release}");
        }
    }
}
