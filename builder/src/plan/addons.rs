//! Plans the `%addon` sections. The kdump add-on is applied; any other is an error unless `--ignore-addon` names it.

use ksbake_kickstarts::Kickstart;
use ksbake_kickstarts::model::Addon;
use serde::Serialize;

use super::Problems;

const KDUMP: &str = "com_redhat_kdump";

/// The reservation for `--reserve-mb=auto`, which is what `kdumpctl get-default-crashkernel` gives on x86-64.
const AUTOMATIC_RESERVATION: &str = "2G-64G:256M,64G-:512M";

#[derive(Debug, Serialize)]
pub(crate) struct Kdump {
    /// The value of `crashkernel=`.
    pub(crate) reservation: String,
}

/// Returns the kdump settings: `None` if the kickstart does not mention kdump, and `Some(None)` if it turns kdump off.
pub(super) fn plan(
    kickstart: &Kickstart,
    ignored: &[String],
    problems: &mut Problems,
) -> Option<Option<Kdump>> {
    let mut found = None;
    for addon in &kickstart.addons {
        let name = &addon.name;
        if ignored.contains(name) {
            problems
                .note(addon.span, format!("the add-on {name} is left out, as --ignore-addon says"));
        } else if name == KDUMP {
            found = Some(kdump(addon, problems));
        } else {
            problems.error(
                addon.span,
                format!("the add-on {name} is part of the installer, and none runs"),
                format!(
                    "do its work in %post, and build without it by giving --ignore-addon={name}"
                ),
            );
        }
    }
    found
}

fn kdump(addon: &Addon, problems: &mut Problems) -> Option<Kdump> {
    let (mut enabled, mut reservation) = (true, AUTOMATIC_RESERVATION.to_owned());
    let mut words = addon.arguments.iter().map(String::as_str);
    while let Some(word) = words.next() {
        match word.split_once('=').map_or((word, None), |(name, value)| (name, Some(value))) {
            ("--enable" | "--enabled", None) => enabled = true,
            ("--disable" | "--disabled", None) => enabled = false,
            ("--reserve-mb", value) => match value.or_else(|| words.next()).unwrap_or_default() {
                "auto" => AUTOMATIC_RESERVATION.clone_into(&mut reservation),
                value => match value.trim_end_matches('M').parse::<u32>() {
                    Ok(mib) => reservation = format!("{mib}M"),
                    Err(_) => problems.error(
                        addon.span,
                        format!("--reserve-mb: {value:?} is not an amount of memory"),
                        "write a number of MiB, or auto",
                    ),
                },
            },
            _ => problems.error(
                addon.span,
                format!("the kdump add-on has no option {word:?} for this machine type"),
                "it takes --enable, --disable and --reserve-mb",
            ),
        }
    }
    enabled.then_some(Kdump { reservation })
}
