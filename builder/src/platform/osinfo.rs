//! The names of a release in osinfo-db, from which virt-install, Cockpit and virt-manager know an operating system.

use super::Target;
use super::catalog::{DEBIAN_RELEASES, Releases};

/// One entry of the database.
pub(crate) struct OsInfo {
    vendor: &'static str,
    product: &'static str,
    version: String,
}

impl OsInfo {
    /// The id for a domain's metadata.
    #[cfg(feature = "libvirt")]
    pub(crate) fn id(&self) -> String {
        format!("http://{}/{}/{}", self.vendor, self.product, self.version)
    }

    /// The name for `virt-install --osinfo`.
    pub(crate) fn short_id(&self) -> String {
        let is_joined = self.version == "testing" || self.version.starts_with(char::is_numeric);
        format!("{}{}{}", self.product, if is_joined { "" } else { "-" }, self.version)
    }

    /// The path of the entry's file within a copy of the database.
    pub(crate) fn file(&self) -> String {
        format!("os/{}/{}-{}.xml", self.vendor, self.product, self.version)
    }
}

impl Target {
    /// The entry for this release, and then the one that stands in for it in a database that is older.
    pub(crate) fn osinfo(&self) -> Vec<OsInfo> {
        let (major, release) = (self.major(), self.release.clone());
        let [.., (testing, _)] = DEBIAN_RELEASES;
        let versions = match self.data().releases {
            Releases::Debian if release == testing => vec!["testing".into()],
            Releases::Debian => vec![major.to_string(), "testing".into()],
            Releases::Fedora => vec![release, "unknown".into()],
            // Only RHEL has an entry for each minor release, and none for a major one.
            Releases::Enterprise if self.distro != "rhel" => vec![major.to_string()],
            Releases::Enterprise if release.contains('.') => {
                vec![release, format!("{major}-unknown")]
            }
            Releases::Enterprise => vec![format!("{major}-unknown")],
        };
        let (vendor, product) = self.data().osinfo;
        versions.into_iter().map(|version| OsInfo { vendor, product, version }).collect()
    }
}

#[cfg(all(test, feature = "libvirt"))]
mod tests {
    use super::*;

    /// The expected values are from osinfo-db 20250606.
    #[test]
    fn a_release_has_the_names_that_the_database_gives_it() {
        let cases = [
            ("debian", "trixie", "debian13", "debian.org/debian/13"),
            ("debian", "forky", "debiantesting", "debian.org/debian/testing"),
            ("fedora", "42", "fedora42", "fedoraproject.org/fedora/42"),
            ("fedora", "rawhide", "fedora-rawhide", "fedoraproject.org/fedora/rawhide"),
            ("centos", "9", "centos-stream9", "centos.org/centos-stream/9"),
            ("almalinux", "9.6", "almalinux9", "almalinux.org/almalinux/9"),
            ("rocky", "9.6", "rocky9", "rockylinux.org/rocky/9"),
            ("rhel", "9.6", "rhel9.6", "redhat.com/rhel/9.6"),
            ("rhel", "10", "rhel10-unknown", "redhat.com/rhel/10-unknown"),
        ];
        for (distro, release, short_id, id) in cases {
            let entry = &Target::new(distro, Some(release)).unwrap().osinfo()[0];
            assert_eq!((entry.short_id(), entry.id()), (short_id.into(), format!("http://{id}")));
        }
    }
}
