//! The settings of apt and dpkg during a build.

use anyhow::Result;
use url::Url;

use crate::host::Cmd;
use crate::plan::{Packages, Plan};
use crate::stages::rootfs::packages::Access;

/// The host's `Acquire::` settings that the build inherits, which are those that say how to reach a mirror. It does not
/// inherit settings that weaken signature checks, or that name files and programs on the host.
const CARRIED_OVER: [&str; 10] = [
    "check-valid-until",
    "check-date",
    "max-futuretime",
    "retries",
    "forceipv4",
    "forceipv6",
    "proxy",
    "timeout",
    "pipeline-depth",
    "no-cache",
];

/// Adds the build's apt.conf(5). It must not set `DPkg::Options`: mmdebstrap 1.5 has apt run dpkg through `env`,
/// which would take those options for its own.
pub(super) fn add_apt_conf(plan: Option<&Plan>, access: &mut Access) -> Result<()> {
    let authorities =
        access.add_authorities(plan.map_or(&[], |plan| &plan.settings.certificates))?;
    let mut settings = vec![
        // The user that apt normally drops to cannot read our files, and apt already runs inside our sandbox.
        ("APT::Sandbox::User".to_owned(), "root".to_owned()),
        ("Acquire::Languages".into(), "none".into()),
        ("Acquire::Retries".into(), "3".into()),
        ("DPkg::Path".into(), Access::search_path()),
        ("DPkg::Use-Pty".into(), "false".into()),
    ];
    settings.extend(authorities.map(|file| ("Acquire::https::CaInfo".into(), file)));
    for repository in plan.iter().flat_map(|plan| &plan.repositories) {
        let Ok(url) = Url::parse(repository.source.url()) else { continue };
        let Some(host) = url.host_str() else { continue };
        if let Some(proxy) = &repository.proxy {
            settings.push((
                format!("Acquire::{}::Proxy::{host}", url.scheme()),
                proxy.expose().replace('"', "%22"),
            ));
        }
        for (name, file) in
            ["CaInfo", "SslCert", "SslKey"].into_iter().zip(access.add_tls(repository)?)
        {
            settings.extend(file.map(|file| (format!("Acquire::https::{host}::{name}"), file)));
        }
        if !repository.verify_tls {
            for check in ["Peer", "Host"] {
                settings.push((format!("Acquire::https::{host}::Verify-{check}"), "false".into()));
            }
        }
    }
    // These come after the host's settings, and so win over them.
    let downloads = plan.map(|plan| plan.packages.downloads).unwrap_or_default();
    let asked = [
        ("Retries", downloads.retries),
        ("http::Timeout", downloads.timeout),
        ("https::Timeout", downloads.timeout),
    ];
    let asked = asked
        .into_iter()
        .filter_map(|(name, value)| Some((format!("Acquire::{name}"), value?.to_string())));
    let line = |(name, value): (String, String)| format!("{name} \"{value}\";\n");
    // A host without apt has no such settings.
    let of_host = carried_over(&Cmd::new("apt-config").arg("dump").output().unwrap_or_default());
    let lines = settings.into_iter().map(line).chain([of_host]).chain(asked.map(line));
    access.add_file("apt.conf", String::from_iter(lines)).map(drop)
}

fn carried_over(dump: &str) -> String {
    let wanted = |line: &&str| {
        let name = line.split(' ').next().unwrap_or_default().to_ascii_lowercase();
        name.starts_with("acquire::") && name.split("::").any(|part| CARRIED_OVER.contains(&part))
    };
    dump.split_inclusive('\n').filter(wanted).collect()
}

/// Returns the dpkg.cfg(5) rules for `--excludedocs` and `--inst-langs`. The image keeps these rules for later
/// installations.
pub(super) fn dpkg(packages: &Packages) -> String {
    let mut rules = Vec::new();
    if !packages.documentation {
        rules.extend(
            ["doc/*", "info/*", "man/*"].map(|files| format!("path-exclude=/usr/share/{files}")),
        );
        // Licences must be shipped, update-alternatives needs the man page folders, and we read Debian's public mirrors
        // from apt's example sources.
        let kept = ["doc/*/copyright", "man/man[1-9]", "doc/apt/examples/*sources*"];
        rules.extend(kept.map(|files| format!("path-include=/usr/share/{files}")));
    }
    if let Some(languages) = &packages.languages {
        rules.push("path-exclude=/usr/share/locale/*/*".to_owned());
        for language in languages {
            let language = language.split(['_', '.', '@']).next().unwrap_or(language);
            rules.extend(
                ["/*", "[_@]*"]
                    .map(|rest| format!("path-include=/usr/share/locale/{language}{rest}")),
            );
        }
    }
    rules.iter().map(|rule| format!("{rule}\n")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_settings_for_reaching_a_mirror_carry_over() {
        let cases = [
            ("Acquire::Check-Valid-Until \"false\";\n", true),
            ("Acquire::http::Proxy::mirror.example \"DIRECT\";\n", true),
            ("Acquire::http::Proxy-Auto-Detect \"/usr/bin/detect\";\n", false),
            ("Acquire::AllowInsecureRepositories \"1\";\n", false),
            ("APT::Get::AllowUnauthenticated \"1\";\n", false),
        ];
        for (line, kept) in cases {
            assert_eq!(carried_over(line) == line, kept, "{line}");
        }
    }
}
