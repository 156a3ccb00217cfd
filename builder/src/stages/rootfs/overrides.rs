//! Finds the kickstart's settings that its scripts may have overridden, by comparing files before and after them. The
//! smoke test does not hold an image to such a setting.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::host::Tree;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Setting {
    Hostname,
    NameServers,
    Ipv6,
    Firewall,
}

/// A larger file is a program, and holds no settings.
const MAX_BYTES: u64 = 1 << 20;
const CONNECTIONS: &str = "/etc/NetworkManager/NetworkManager.conf /etc/NetworkManager/conf.d/* \
    /etc/NetworkManager/system-connections/* /etc/sysconfig/network-scripts/ifcfg-* /etc/network/interfaces \
    /etc/network/interfaces.d/* /etc/systemd/network/*.network /etc/netplan/*";
const KERNEL: &str = "/etc/kernel/cmdline /etc/default/grub /etc/default/grub.d/* /boot/loader/entries/* \
    /etc/sysctl.conf /etc/sysctl.d/* /usr/lib/sysctl.d/* /etc/modprobe.d/*";
/// The places of commands that run at boot.
const AT_BOOT: &str = "/etc/systemd/system/*.service /etc/rc.local /etc/rc.d/rc.local /etc/cron.d/* \
    /usr/local/bin/* /usr/local/sbin/* /etc/cloud/cloud.cfg.d/*";
const FIREWALLS: &str = "/etc/firewalld/* /etc/firewalld/*/* /usr/lib/systemd/system/firewalld.service \
    /etc/systemd/system/firewalld.service /etc/systemd/system/*.wants/firewalld.service \
    /etc/systemd/system/*.wants/*tables.service /etc/systemd/system/*.wants/ufw.service";

/// Each setting, with the patterns of files that can decide it and the word that a line needs in order to count.
const PLACES: [(Setting, &str, &str); 11] = [
    (Setting::Hostname, "/etc/hostname", ""),
    (Setting::Hostname, KERNEL, "hostname"),
    (Setting::Hostname, AT_BOOT, "hostname"),
    (
        Setting::NameServers,
        "/etc/resolv.conf /etc/systemd/resolved.conf /etc/systemd/resolved.conf.d/*",
        "",
    ),
    (Setting::NameServers, CONNECTIONS, ""),
    (Setting::NameServers, AT_BOOT, "nmcli"),
    (Setting::Ipv6, CONNECTIONS, ""),
    (Setting::Ipv6, KERNEL, "ipv6"),
    (Setting::Ipv6, AT_BOOT, "ipv6."),
    (Setting::Firewall, FIREWALLS, ""),
    (Setting::Firewall, AT_BOOT, "firewall-cmd"),
];

/// The lines and the links that count, each with its setting and its file.
pub(super) struct Snapshot(BTreeSet<(Setting, String, String)>);

impl Snapshot {
    pub(super) fn of(tree: &Tree) -> Result<Self> {
        let mut all = BTreeSet::new();
        for (setting, patterns, word) in PLACES {
            for path in tree.find_all(&Vec::from_iter(patterns.split(' ')))? {
                let text = contents(tree, &path)?;
                let lines = text.lines().map(str::trim).filter(|line| {
                    !line.is_empty() && !line.starts_with(['#', ';']) && line.contains(word)
                });
                all.extend(lines.map(|line| (setting, path.clone(), line.to_owned())));
            }
        }
        Ok(Self(all))
    }

    /// Returns the settings whose files in `tree` differ from this snapshot.
    pub(super) fn changed(&self, tree: &Tree) -> Result<BTreeSet<Setting>> {
        Ok(self.0.symmetric_difference(&Self::of(tree)?.0).map(|(setting, ..)| *setting).collect())
    }
}

/// Returns the text of a file, or the target of a link.
fn contents(tree: &Tree, path: &str) -> Result<String> {
    let entry = tree.entry(path)?;
    let metadata = fs_err::symlink_metadata(&entry)?;
    match metadata.is_symlink() {
        true => Ok(fs_err::read_link(entry)?.display().to_string()),
        false if metadata.is_file() && metadata.len() <= MAX_BYTES => tree.read_text(path),
        false => Ok(String::new()),
    }
}

#[cfg(test)]
mod tests {
    use ksbake_test_kit::shell;

    use super::Setting::*;
    use super::*;

    #[test]
    fn only_a_change_to_the_files_of_a_setting_overrides_it() {
        let cases: [(&str, &[Setting]); 9] = [
            ("echo a >hostname # of dns, ipv6 and the firewall", &[]),
            (
                "echo '# hostname' >>hostname; echo 'meta l4proto ipv6-icmp accept' >nftables.conf",
                &[],
            ),
            ("printf '# no ipv6\\nvm.swappiness=1' >sysctl.d/a.conf", &[]),
            ("echo b >hostname", &[Hostname]),
            ("echo net.ipv6.conf.all.disable_ipv6=1 >sysctl.d/a.conf", &[Ipv6]),
            ("ln -s ../run/own resolv.conf", &[NameServers]),
            ("echo method=disabled >NetworkManager/system-connections/a", &[NameServers, Ipv6]),
            ("rm systemd/system/multi-user.target.wants/firewalld.service", &[Firewall]),
            ("echo ExecStart=firewall-cmd --add-port=1/tcp >systemd/system/a.service", &[Firewall]),
        ];
        for (script, expected) in cases {
            let folder = tempfile::tempdir().unwrap();
            let tree = &Tree::new(folder.path());
            tree.write("/etc/hostname", "a\n", 0o644).unwrap();
            let unit = "/usr/lib/systemd/system/firewalld.service";
            tree.symlink("/etc/systemd/system/multi-user.target.wants/firewalld.service", unit)
                .unwrap();
            let before = Snapshot::of(tree).unwrap();

            shell(
                tree.root(),
                &format!("cd etc; mkdir -p sysctl.d NetworkManager/system-connections; {script}"),
            );

            assert_eq!(Vec::from_iter(before.changed(tree).unwrap()), expected, "{script}");
        }
    }
}
