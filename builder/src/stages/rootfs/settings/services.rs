//! Enables and disables units, and chooses the target to boot into.

use anyhow::Result;

use crate::error::bad_input;
use crate::host::{Tree, ui};
use crate::plan::Plan;
use crate::plan::settings::{Firstboot, Services};

const UNIT_FOLDERS: [&str; 3] =
    ["/etc/systemd/system", "/usr/lib/systemd/system", "/lib/systemd/system"];
const PRESETS: &str = "/etc/systemd/system-preset/10-kickstart.preset";

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let settings = &plan.settings;
    let services = &settings.services;
    check_installed(tree, services)?;
    if plan.target.family.needs_presets_applied {
        systemctl(tree, &["preset-all", "--preset-mode=enable-only"])?;
    }
    let mut presets =
        String::from("# The kickstart's choices, which a first boot would otherwise undo.\n");
    let changes = [
        ("disable", &services.disabled, &services.unwanted),
        ("enable", &services.enabled, &services.wanted),
    ];
    for (verb, named, implied) in changes {
        for unit in named.union(implied).filter(|unit| is_installed(tree, unit)) {
            systemctl(tree, &[verb, unit])?;
            // initial-setup disables itself once it has run, so no preset may enable it again.
            if verb == "disable" || !unit.starts_with("initial-setup") {
                presets += &format!("{verb} {unit}\n");
            }
        }
    }
    tree.write(PRESETS, presets, 0o644)?;
    if settings.firstboot != Firstboot::Disabled && !is_installed(tree, "initial-setup.service") {
        ui::note("firstboot has no effect, as initial-setup is not among the packages");
    } else if settings.firstboot == Firstboot::Reconfig {
        tree.write("/etc/reconfigSys", "", 0o644)?;
    }
    let has_desktop = is_installed(tree, "display-manager.service");
    let usual = if has_desktop { "graphical.target" } else { "multi-user.target" };
    systemctl(tree, &["set-default", settings.default_target.unwrap_or(usual)])
}

/// Checks that the named units exist. As in Anaconda, enabling a missing unit is an error, but disabling one is not.
fn check_installed(tree: &Tree, services: &Services) -> Result<()> {
    for unit in services.disabled.iter().filter(|unit| !is_installed(tree, unit)) {
        ui::note(format!(
            "services --disabled: {unit} is not installed, so there is nothing to disable"
        ));
    }
    let missing = services.enabled.iter().filter(|unit| !is_installed(tree, unit));
    match missing.map(String::as_str).collect::<Vec<_>>().join(", ").as_str() {
        "" => Ok(()),
        units => Err(bad_input!(
            "services --enabled: no installed package has {units}; add the package to %packages, or correct the name"
        )),
    }
}

fn is_installed(tree: &Tree, unit: &str) -> bool {
    let template = unit.split_once('@').zip(unit.rsplit_once('.'));
    let file = template.map_or(unit.to_owned(), |((name, _), (_, kind))| format!("{name}@.{kind}"));
    let script = file.strip_suffix(".service").map(|name| format!("/etc/init.d/{name}"));
    UNIT_FOLDERS
        .iter()
        .map(|folder| format!("{folder}/{file}"))
        .chain(script)
        .any(|path| tree.exists(path))
}

fn systemctl(tree: &Tree, arguments: &[&str]) -> Result<()> {
    tree.command("systemctl").env("SYSTEMD_OFFLINE", "1").args(arguments).run()
}
