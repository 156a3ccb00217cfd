//! Asks apt what an installation from nothing would hold, so that a cached one can be compared with it.

use std::collections::BTreeMap;

use anyhow::Result;

use super::inventory::field;
use super::{Apt, BASE_STATUS};
use crate::host::{Cmd, Tree};

/// The version of each package.
pub(super) type Versions = BTreeMap<String, String>;

impl Apt<'_> {
    /// The packages that an installation from nothing would have, unless that cannot be told.
    pub(super) fn rehearse(&self, tree: &Tree, packages: &[String]) -> Result<Option<Versions>> {
        let (sandbox, base) = (self.sandbox(tree), installed(&tree.read_text(BASE_STATUS)?));
        let all = simulate(self.apt_get_install(&sandbox, packages), BASE_STATUS, base.clone())?;
        if base.iter().any(|(name, version)| all.get(name) != Some(version)) {
            // An update may have changed what the base system is made of.
            let apt = self.access.command(&sandbox, "apt-get");
            let apt = apt.args(["install", "--no-install-recommends", "?essential", "apt"]);
            if !simulate(apt, "/dev/null", Default::default())?.keys().eq(base.keys()) {
                return Ok(None);
            }
        }
        Ok(Some(all))
    }
}

/// Reads dpkg's status file. A package that is not whole, or has left a configuration file behind, gets no version.
pub(super) fn installed(status: &str) -> Versions {
    let package = |stanza: &str| {
        let is_clean = field(stanza, "Status")?.ends_with(" installed")
            && !stanza.lines().any(|line| line.starts_with(" /") && line.ends_with(" obsolete"));
        let version = field(stanza, "Version").filter(|_| is_clean).unwrap_or_default();
        Some((field(stanza, "Package")?.to_owned(), version.to_owned()))
    };
    status.split("\n\n").filter_map(package).collect()
}

/// What the command `install` would make of the packages `before`, which the status file `status` lists.
fn simulate(install: Cmd, status: &str, before: Versions) -> Result<Versions> {
    let settings = [
        &format!("Dir::State::status={status}"),
        "Dir::State::extended_states=/run/absent",
        // The download runs meanwhile, and uses the tree's own pkgcache.bin.
        "Dir::Cache::pkgcache=/run/pkgcache.bin",
    ];
    // This is quicker than --simulate, and lists every package as long as none has been downloaded into the tree.
    let install = install.args(["--print-uris", "--no-remove", "-qq"]);
    Ok(apply(&install.args(settings.into_iter().flat_map(|it| ["-o", it])).output()?, before))
}

fn apply(downloads: &str, mut versions: Versions) -> Versions {
    let package = |line: &str| {
        let mut parts = line.strip_prefix('\'')?.split(' ').nth(1)?.split('_');
        Some((parts.next()?.to_owned(), parts.next()?.replace("%3a", ":")))
    };
    versions.extend(downloads.lines().filter_map(package));
    versions
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_downloads_are_applied_to_the_status_file() {
        let status = "Package: mawk\nStatus: install ok installed\nVersion: 1.3.4-1\n\n\
            Package: tzdata\nStatus: install ok installed\nVersion: 2025b-4\n\n\
            Package: old\nStatus: install ok installed\nVersion: 2\nConffiles:\n /etc/old 0cc175b9 obsolete\n";
        let downloads = "'http://mirror.example/pool/main/t/tzdata/tzdata_2026a-1_all.deb' tzdata_2026a-1_all.deb 260560 \n\
            'http://mirror.example/pool/main/z/zlib/zlib1g_1.3.dfsg%2b1-1_amd64.deb' zlib1g_1%3a1.3.dfsg+1-1_amd64.deb 88900 \n";

        let versions = apply(downloads, installed(status));

        assert_eq!(
            format!("{versions:?}"),
            r#"{"mawk": "1.3.4-1", "old": "", "tzdata": "2026a-1", "zlib1g": "1:1.3.dfsg+1-1"}"#
        );
    }
}
