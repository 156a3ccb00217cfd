//! Asks apt which packages a fresh installation would have, so that a cached installation can be compared with it.

use std::collections::BTreeMap;

use anyhow::Result;

use super::inventory::field;
use super::{Apt, BASE_STATUS};
use crate::host::{Cmd, Tree};

/// The version of each package, by package name.
pub(super) type Versions = BTreeMap<String, String>;

impl Apt<'_> {
    /// Returns the packages that a fresh installation would have, or `None` if they cannot be predicted.
    pub(super) fn rehearse(&self, tree: &Tree, packages: &[String]) -> Result<Option<Versions>> {
        let (sandbox, base) = (self.sandbox(tree)?, installed(&tree.read_text(BASE_STATUS)?));
        let all = simulate(self.apt_get_install(&sandbox, packages), BASE_STATUS, base.clone())?;
        if base.iter().any(|(name, version)| all.get(name) != Some(version)) {
            // An update may have changed which packages belong to the base system.
            let apt = self.apt_get(&sandbox);
            let apt = apt.args(["install", "--no-install-recommends", "?essential", "apt"]);
            if !simulate(apt, "/dev/null", Default::default())?.keys().eq(base.keys()) {
                return Ok(None);
            }
        }
        Ok(Some(all))
    }
}

/// Returns the versions in dpkg's status file. A package gets an empty version if it is not fully installed, or if it
/// has left an obsolete configuration file behind.
pub(super) fn installed(status: &str) -> Versions {
    let package = |stanza: &str| {
        let is_clean = field(stanza, "Status")?.ends_with(" installed")
            && !stanza.lines().any(|line| line.starts_with(" /") && line.ends_with(" obsolete"));
        let version = field(stanza, "Version").filter(|_| is_clean).unwrap_or_default();
        Some((field(stanza, "Package")?.to_owned(), version.to_owned()))
    };
    status.split("\n\n").filter_map(package).collect()
}

/// Predicts the versions after the command `install`, starting from the packages `before`, which the status file
/// `status` lists.
fn simulate(install: Cmd, status: &str, before: Versions) -> Result<Versions> {
    let settings = [
        &format!("Dir::State::status={status}"),
        "Dir::State::extended_states=/run/absent",
        // The download runs at the same time, and it uses the tree's own pkgcache.bin.
        "Dir::Cache::pkgcache=/run/pkgcache.bin",
    ];
    // This is quicker than --simulate, and lists every package as long as none has been downloaded into the tree.
    let install = install.args(["--print-uris", "--no-remove", "-qq"]);
    let install = install.args(settings.into_iter().flat_map(|setting| ["-o", setting]));
    Ok(apply(&install.output()?, before))
}

/// Updates `versions` with the packages in `downloads`, which is the output of `apt-get --print-uris`.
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
