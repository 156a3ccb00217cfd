//! Infers from a kickstart's repositories, packages and `#version=` which distribution and release it is for.

use super::Target;
use super::catalog::{self, DEBIAN_RELEASES, Distro, Releases};
use super::urls::{self, Origin};

/// The parts of a kickstart from which its target can be inferred.
#[derive(Default)]
pub(crate) struct Clues<'a> {
    /// The installation source, followed by the other repositories.
    pub(crate) origins: Vec<Origin<'a>>,
    /// Packages, groups and the environment to install.
    pub(crate) software: Vec<&'a str>,
    /// What follows `#version=`.
    pub(crate) version: Option<&'a str>,
}

/// Prefixes of package and group names that only one distribution has, each with that distribution.
const DISTINCTIVE_SOFTWARE: [(&str, &str); 10] = [
    ("almalinux-", "almalinux"),
    ("centos-stream-", "centos"),
    ("debian-archive-keyring", "debian"),
    ("fedora-release", "fedora"),
    ("fedora-repos", "fedora"),
    ("linux-image-", "debian"),
    ("redhat-release", "rhel"),
    ("rocky-", "rocky"),
    ("cloud-server-environment", "fedora"),
    ("task-ssh-server", "debian"),
];

/// Returns the target that the options name. Whatever they leave out is inferred from `clues`.
pub(crate) fn choose(
    distro: Option<&str>,
    release: Option<&str>,
    clues: &Clues,
) -> Result<Target, String> {
    let distro = match distro {
        Some(name) => Distro::named(name)?,
        None => infer_distro(release, clues).ok_or_else(|| {
            format!(
                "the kickstart does not say which distribution it is for; give --distro ({}) and --releasever",
                catalog::names()
            )
        })?,
    };
    let is_for_distro =
        |url: &&str| urls::named_in(url).is_none_or(|named| named.releases == distro.releases);
    let by_url = || {
        let mut own = clues.urls_of_distribution().filter(is_for_distro);
        own.find_map(|url| urls::releases_in(url, distro).into_iter().next())
    };
    let by_version = || {
        let (releases, number) = read_version(clues.version?)?;
        (releases == distro.releases).then(|| number.to_owned())
    };
    Target::new(distro.name, release.or(by_url().or_else(by_version).as_deref()))
}

impl Clues<'_> {
    /// A vendor's URLs are left out: it serves several distributions from one folder, and has versions of its own.
    fn urls_of_distribution(&self) -> impl Iterator<Item = &str> {
        self.origins.iter().filter(|origin| origin.is_of_distribution()).map(|origin| origin.url)
    }
}

/// Reads a `#version=` such as `F43`. Every Enterprise Linux writes `RHEL`, so that names no distribution.
fn read_version(version: &str) -> Option<(Releases, &str)> {
    let (name, number) = version.split_at(version.find(|c: char| c.is_ascii_digit())?);
    let releases = match &*name.to_uppercase() {
        "F" | "FC" => Releases::Fedora,
        "RHEL" | "OL" => Releases::Enterprise,
        _ => return None,
    };
    catalog::major(number).map(|_| (releases, number))
}

impl Target {
    /// Whether a kickstart with this `#version=` was written for another release.
    pub(crate) fn contradicts_version(&self, version: &str) -> bool {
        read_version(version).is_some_and(|(releases, number)| {
            releases != self.data().releases || !urls::is_same_release(number, &self.release)
        })
    }
}

fn infer_distro(release: Option<&str>, clues: &Clues) -> Option<&'static Distro> {
    let by_release = release.and_then(|release| match release.to_lowercase().as_str() {
        "rawhide" | "eln" => Some("fedora"),
        name => DEBIAN_RELEASES.iter().any(|(known, _)| *known == name).then_some("debian"),
    });
    let by_url = || clues.urls_of_distribution().find_map(urls::named_in).map(|distro| distro.name);
    let by_software = || {
        let owner = |name: &&str| match *name {
            // Fedora has packages whose names start like this.
            "network-manager" => Some("debian"),
            _ => DISTINCTIVE_SOFTWARE
                .iter()
                .find(|(start, _)| name.starts_with(start))
                .map(|(_, distro)| *distro),
        };
        clues.software.iter().find_map(owner)
    };
    // Only Fedora has release numbers as high as 30.
    let by_number = || (catalog::major(release?)? >= 30).then_some("fedora");
    let by_version = || (read_version(clues.version?)?.0 == Releases::Fedora).then_some("fedora");
    Distro::named(
        by_release.or_else(by_url).or_else(by_software).or_else(by_number).or_else(by_version)?,
    )
    .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_name_the_distribution_and_release() {
        let cases = [
            ("https://a.example/fedora/linux/releases/42/Server/x86_64/os", Some("Fedora 42")),
            ("https://a.example/mirrorlist?repo=fedora-43&arch=x86_64", Some("Fedora 43")),
            ("https://a.example/fedora/$releasever/x86_64", None),
            ("https://a.example/almalinux/9.6/BaseOS/x86_64/os", Some("AlmaLinux 9.6")),
            ("https://a.example/centos/10-stream/BaseOS/x86_64/os", Some("CentOS Stream 10")),
            ("http://10.0.0.9/rhel9/BaseOS", Some("Red Hat Enterprise Linux 9")),
            ("https://fedora.example/rocky/10/BaseOS", Some("Rocky Linux 10")),
            ("https://fedora.example/epel/9/Everything", None),
            ("https://a.example/debian bookworm main", Some("Debian bookworm")),
            ("https://a.example/2026-10-05/rocky/9/BaseOS", Some("Rocky Linux 9")),
            ("https://mirror.centos.example/9-stream/BaseOS/x86_64/os", Some("CentOS Stream 9")),
            (
                "https://rockylinux.example/mirrorlist?arch=x86_64&repo=BaseOS-9",
                Some("Rocky Linux 9"),
            ),
            ("https://fedoraproject.example/linux/releases/42/Server/x86_64/os", Some("Fedora 42")),
            ("https://a.example/os", None),
        ];
        for (url, expected) in cases {
            let clues = Clues {
                origins: vec![Origin { name: "", url, is_base: true }],
                ..Clues::default()
            };
            let found = choose(None, None, &clues).ok().map(|target| target.to_string());
            assert_eq!(found.as_deref(), expected, "{url}");
        }
    }
}
