//! Infers from a kickstart's URLs and package names which distribution and release it is for.

use super::Target;
use super::catalog::{self, DEBIAN_RELEASES, DISTROS, Distro, Releases};

/// The parts of a kickstart from which its target can be inferred.
#[derive(Default)]
pub(crate) struct Clues<'a> {
    /// The URL of the installation source, followed by those of the other repositories.
    pub(crate) urls: Vec<&'a str>,
    /// Packages, groups and the environment to install.
    pub(crate) software: Vec<&'a str>,
}

/// Prefixes of package and group names that only one distribution has, each with that distribution.
const DISTINCTIVE_SOFTWARE: [(&str, &str); 11] = [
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
    ("network-manager", "debian"),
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
    // Third-party URLs are skipped, because a version in them may be that of the third party's own product.
    let is_distro_url = |url: &&&str| {
        distro.releases == Releases::Debian
            || named_in(url).is_some_and(|other| other.name == distro.name)
    };
    let inferred = clues.urls.iter().filter(is_distro_url).find_map(|url| release_in(url, distro));
    Target::new(distro.name, release.or(inferred.as_deref()))
}

fn infer_distro(release: Option<&str>, clues: &Clues) -> Option<&'static Distro> {
    let by_release = release.and_then(|release| match release.to_lowercase().as_str() {
        "rawhide" | "eln" => Some("fedora"),
        name => DEBIAN_RELEASES.iter().any(|(known, _)| *known == name).then_some("debian"),
    });
    let by_url = || clues.urls.iter().find_map(|url| named_in(url)).map(|distro| distro.name);
    let by_software = || {
        let owner =
            |name: &&str| DISTINCTIVE_SOFTWARE.iter().find(|(start, _)| name.starts_with(start));
        clues.software.iter().find_map(owner).map(|(_, distro)| *distro)
    };
    // Only Fedora has release numbers as high as 30.
    let by_number = || (catalog::major(release?)? >= 30).then_some("fedora");
    Distro::named(by_release.or_else(by_url).or_else(by_software).or_else(by_number)?).ok()
}

fn words(url: &str) -> Vec<String> {
    let without_credentials = url.rsplit('@').next().unwrap_or(url);
    without_credentials.split(['/', '?', '&', '=', '-', '_', ' ']).map(str::to_lowercase).collect()
}

/// The distribution whose name comes last in `url`, so that a name in the path wins over one in the host name.
pub(super) fn named_in(url: &str) -> Option<&'static Distro> {
    let words = words(url);
    // EPEL and Copr repositories serve Enterprise Linux, although Fedora hosts them.
    if words.iter().any(|word| word.starts_with("epel") || word.contains("copr")) {
        return None;
    }
    let labels = words.iter().flat_map(|word| word.split('.'));
    labels.rev().find_map(|label| {
        let name = label.trim_end_matches(|c: char| c.is_ascii_digit());
        DISTROS.iter().find(|distro| distro.is_called(name))
    })
}

fn release_in(url: &str, distro: &Distro) -> Option<String> {
    words(url).iter().find_map(|word| {
        let number = word.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        let major = catalog::major(number);
        let prefix = &word[..word.len() - number.len()];
        let bare = matches!(prefix, "" | "f" | "el") || distro.is_called(prefix);
        match distro.releases {
            Releases::Debian => {
                DEBIAN_RELEASES.iter().any(|(name, _)| name == word).then_some(&**word)
            }
            Releases::Fedora if matches!(&**word, "rawhide" | "eln") => Some(&**word),
            // The upper bounds keep the 64 in x86_64 from being read as a release.
            Releases::Fedora => (bare && (20..64).contains(&major?)).then_some(number),
            Releases::Enterprise => (bare && (5..20).contains(&major?)).then_some(number),
        }
        .map(str::to_owned)
    })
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
            ("https://a.example/os", None),
        ];
        for (url, expected) in cases {
            let clues = Clues { urls: vec![url], ..Clues::default() };
            let found = choose(None, None, &clues).ok().map(|target| target.to_string());
            assert_eq!(found.as_deref(), expected, "{url}");
        }
    }
}
