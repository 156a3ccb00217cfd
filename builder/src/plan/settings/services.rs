//! Which units start at boot.

use std::collections::BTreeSet;

use ksbake_kickstarts::Kickstart;
use serde::Serialize;

use crate::plan::Problems;
use crate::target::Target;

/// Full unit names, as the distribution has them. No unit is in two sets.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Services {
    /// From `services --enabled`. One that is not installed stops the build.
    pub(crate) enabled: BTreeSet<String>,
    /// From `services --disabled`.
    pub(crate) disabled: BTreeSet<String>,
    /// What other settings turn on, if it is installed.
    pub(crate) wanted: BTreeSet<String>,
    /// What other settings turn off.
    pub(crate) unwanted: BTreeSet<String>,
}

/// `switches` say which units the other settings turn on or off. The `services` command outweighs them.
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
        // Anaconda disables first.
        services.disabled = &units(&command.disabled) - &services.enabled;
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
