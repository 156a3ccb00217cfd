//! Decides which systemd units start at boot.

use std::collections::BTreeSet;

use ksbake_kickstarts::Kickstart;
use serde::Serialize;

use crate::plan::Problems;
use crate::platform::Target;

/// Units that older kickstarts enable, each with the service that has replaced it.
const REPLACED: [(&str, &str); 3] = [
    ("network.service", "NetworkManager"),
    ("ntpd.service", "chronyd"),
    ("ntpdate.service", "chronyd"),
];

/// The units to enable and disable, by the full names that the distribution gives them. No unit is in two sets.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Services {
    /// The units of `services --enabled`. The build fails if one of them is not installed.
    pub(crate) enabled: BTreeSet<String>,
    /// The units of `services --disabled`.
    pub(crate) disabled: BTreeSet<String>,
    /// The units that other settings turn on. Each is enabled only if it is installed.
    pub(crate) wanted: BTreeSet<String>,
    /// The units that other settings turn off.
    pub(crate) unwanted: BTreeSet<String>,
}

/// Combines the `services` command with `switches`, which say which units the other settings turn on or off. The
/// command takes precedence.
pub(super) fn plan(
    kickstart: &Kickstart,
    target: &Target,
    switches: &[(&str, Option<bool>)],
    problems: &mut Problems,
) -> Services {
    let mut services = Services::default();
    if let Some(command) = &kickstart.services {
        let mut units = |names: &[String]| -> BTreeSet<String> {
            let valid = names
                .iter()
                .filter(|name| problems.word(command.span, "the service", name, "-_.:@\\"));
            valid.map(|name| target.unit(name)).collect()
        };
        services.enabled = units(&command.enabled);
        // Anaconda disables before it enables, so a unit in both lists ends up enabled.
        services.disabled = &units(&command.disabled) - &services.enabled;
        for (unit, successor) in
            REPLACED.iter().filter(|(unit, _)| services.enabled.contains(*unit))
        {
            let message = format!(
                "current releases lack {unit}, so the build fails unless a package brings it"
            );
            problems.warn(command.span, message, format!("remove it: {successor} does its work"));
        }
    }
    for (name, on) in switches {
        let unit = target.unit(name);
        match on {
            _ if services.enabled.contains(&unit) || services.disabled.contains(&unit) => {}
            Some(true) => services.wanted.extend([unit]),
            Some(false) => services.unwanted.extend([unit]),
            None => {}
        }
    }
    services
}
