//! Enables and disables units, and chooses the target to boot into.

use anyhow::Result;

use crate::error::bad_input;
use crate::host::{Tree, ui};
use crate::plan::settings::{Firstboot, Services};
use crate::plan::{Plan, ScriptKind};

const UNIT_FOLDERS: [&str; 4] = [
    "/etc/systemd/system",
    "/usr/local/lib/systemd/system",
    "/usr/lib/systemd/system",
    "/lib/systemd/system",
];
const PRESETS: &str = "/etc/systemd/system-preset/10-kickstart.preset";

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let settings = &plan.settings;
    let is_post = |kind| matches!(kind, ScriptKind::Post | ScriptKind::PostNochroot);
    if !plan.scripts.iter().any(|script| is_post(script.kind)) {
        require_installed(tree, settings.services.enabled.iter())?;
    }
    if plan.target.family.needs_presets_applied {
        systemctl(tree, &["preset-all", "--preset-mode=enable-only"])?;
    }
    let heading = "# The kickstart's choices, which a first boot would otherwise undo.\n";
    let presets = switch(tree, &settings.services, |_| true)?;
    tree.write(PRESETS, format!("{heading}{presets}"), 0o644)?;
    if settings.firstboot != Firstboot::Disabled && !is_installed(tree, "initial-setup.service") {
        ui::note("firstboot has no effect, as initial-setup is not among the packages");
    } else if settings.firstboot == Firstboot::Reconfig {
        tree.write("/etc/reconfigSys", "", 0o644)?;
    }
    let has_desktop = is_installed(tree, "display-manager.service");
    let usual = if has_desktop { "graphical.target" } else { "multi-user.target" };
    systemctl(tree, &["set-default", settings.default_target.unwrap_or(usual)])
}

/// The units that the kickstart names and that no package has brought. A script may still write or install them.
pub(in crate::stages::rootfs) struct AwaitedUnits(Vec<String>);

impl AwaitedUnits {
    pub(in crate::stages::rootfs) fn of(plan: &Plan, tree: &Tree) -> Self {
        let services = &plan.settings.services;
        let named = services.enabled.iter().chain(&services.disabled);
        Self(named.filter(|unit| !is_installed(tree, unit)).cloned().collect())
    }

    /// Enables or disables these units, once the scripts have run.
    pub(in crate::stages::rootfs) fn apply(&self, plan: &Plan, tree: &Tree) -> Result<()> {
        let services = &plan.settings.services;
        let is_awaited = |unit: &String| self.0.contains(unit);
        let missing = |unit: &&String| is_awaited(unit) && !is_installed(tree, unit);
        for unit in services.disabled.iter().filter(missing) {
            ui::note(format!(
                "services --disabled: {unit} is not installed, so there is nothing to disable"
            ));
        }
        require_installed(tree, services.enabled.iter().filter(|unit| is_awaited(unit)))?;
        match switch(tree, services, is_awaited)?.as_str() {
            "" => Ok(()),
            presets => tree.write(PRESETS, tree.text_or_empty(PRESETS)? + presets, 0o644),
        }
    }
}

/// Enables or disables each installed unit that `is_chosen`, and returns the same choices as lines of a preset file.
fn switch(tree: &Tree, services: &Services, is_chosen: impl Fn(&String) -> bool) -> Result<String> {
    let mut presets = String::new();
    let changes = [
        ("disable", &services.disabled, &services.unwanted),
        ("enable", &services.enabled, &services.wanted),
    ];
    for (verb, named, implied) in changes {
        for unit in named.union(implied).filter(|unit| is_chosen(unit) && is_installed(tree, unit))
        {
            systemctl(tree, &[verb, unit])?;
            // initial-setup disables itself once it has run, so no preset may enable it again.
            if verb == "disable" || !unit.starts_with("initial-setup") {
                presets += &format!("{verb} {unit}\n");
            }
        }
    }
    Ok(presets)
}

/// Checks that the `units` to enable exist. As in Anaconda, enabling a missing unit is an error, but disabling one is
/// not.
fn require_installed<'a>(tree: &Tree, units: impl Iterator<Item = &'a String>) -> Result<()> {
    let missing = units.filter(|unit| !is_installed(tree, unit));
    match missing.map(String::as_str).collect::<Vec<_>>().join(", ").as_str() {
        "" => Ok(()),
        units => Err(bad_input!(
            "services --enabled: no installed package has {units}, and no script has written it; \
             correct the name, add the package to %packages, or write the unit in %post"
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
