//! Writes the plan's settings into the tree, after the packages and before `%post`. No service runs in the tree, so
//! each step writes files or uses a tool that works offline.

mod accounts;
mod firewall;
mod keyboard;
mod keyfile;
mod locale;
mod network;
mod services;
mod time;

use anyhow::{Context, Result};

pub(super) use self::services::AwaitedUnits;
use crate::host::cache::Cache;
use crate::host::{Tree, in_parallel};
use crate::plan::Plan;
use crate::plan::settings::SelinuxMode;
use crate::platform::Need;

const LANGUAGE_FAILS: &str = "cannot set up the language";

type Step = fn(&Plan, &Tree) -> Result<()>;

const STEPS: [(&str, Step); 13] = [
    ("the certificates", certificates),
    ("FIPS mode", fips),
    ("the keyboard", keyboard::apply),
    ("the time", time::apply),
    ("authentication", authselect),
    ("the accounts", accounts::apply),
    ("the network", network::apply),
    ("the firewall", firewall::apply),
    ("SELinux", selinux),
    ("kdump", kdump),
    ("the system purpose", system_purpose),
    ("the desktop", desktop),
    ("the services", services::apply),
];

pub(super) fn apply(plan: &Plan, tree: &Tree, cache: &Cache) -> Result<()> {
    let others = || {
        let apply =
            |(what, step): &(&str, Step)| step(plan, tree).context(format!("cannot set up {what}"));
        STEPS.iter().try_for_each(apply)
    };
    // Compiling a locale takes longer than all the other steps, and none of them needs it.
    in_parallel(|| locale::generate(plan, tree, cache).context(LANGUAGE_FAILS), others)?;
    locale::apply(plan, tree).context(LANGUAGE_FAILS)
}

fn certificates(plan: &Plan, tree: &Tree) -> Result<()> {
    let (all, update) = (&plan.settings.certificates, plan.target.family.trust.update);
    let write = |trusted| {
        let mut files = all.iter().filter(move |file| file.trusted == trusted);
        files.try_for_each(|file| tree.write(&file.path, &file.text, 0o644))
    };
    write(true)?;
    if all.iter().any(|file| file.trusted) {
        tree.command(update[0]).args(&update[1..]).run()?;
    }
    // These come last, as one may be meant to replace a file that the update writes.
    write(false)
}

/// Sets the cryptographic policy to FIPS, and has dracut check the kernel.
fn fips(plan: &Plan, tree: &Tree) -> Result<()> {
    const HELPER: &str = "/usr/libexec/fips-setup-helper";
    if !plan.settings.fips || plan.target.packages_for(Need::Fips).is_empty() {
        return Ok(());
    }
    tree.write("/etc/dracut.conf.d/40-fips.conf", "add_dracutmodules+=\" fips \"\n", 0o644)?;
    if tree.exists(HELPER) {
        tree.command(HELPER).arg("anaconda").run()
    } else {
        tree.command("update-crypto-policies").args(["--no-reload", "--set", "FIPS"]).run()
    }
}

fn authselect(plan: &Plan, tree: &Tree) -> Result<()> {
    let settings = &plan.settings;
    if !settings.authselect.is_empty() {
        tree.command("authselect").args(&settings.authselect).arg("--force").run()?;
    }
    if !settings.authconfig.is_empty() {
        tree.command("authconfig")
            .args(["--update", "--nostart"])
            .args(&settings.authconfig)
            .run()?;
    }
    Ok(())
}

fn system_purpose(plan: &Plan, tree: &Tree) -> Result<()> {
    let Some(purpose) = &plan.settings.system_purpose else { return Ok(()) };
    tree.write(
        "/etc/rhsm/syspurpose/syspurpose.json",
        serde_json::to_string_pretty(purpose)? + "\n",
        0o644,
    )
}

fn desktop(plan: &Plan, tree: &Tree) -> Result<()> {
    let Some(desktop) = &plan.settings.default_desktop else { return Ok(()) };
    set_variable(tree, "/etc/sysconfig/desktop", "DESKTOP", desktop)
}

fn selinux(plan: &Plan, tree: &Tree) -> Result<()> {
    const CONFIG: &str = "/etc/selinux/config";
    match plan.settings.selinux {
        None => Ok(()),
        Some(SelinuxMode::Disabled) if !tree.exists(CONFIG) => Ok(()),
        Some(mode) => {
            set_variable(tree, CONFIG, "SELINUX", mode.name())?;
            set_variable(tree, CONFIG, "SELINUXTYPE", plan.target.family.selinux.policy)
        }
    }
}

fn kdump(plan: &Plan, tree: &Tree) -> Result<()> {
    if plan.settings.kdump.is_some()
        && let Some((file, variable)) = plan.target.family.kdump_switch
    {
        set_variable(tree, file, variable, "1")?;
    }
    Ok(())
}

/// Sets one variable in a file of `NAME=value` lines, and keeps the other lines. `value` is written without quoting.
fn set_variable(tree: &Tree, path: &str, name: &str, value: &str) -> Result<()> {
    let (text, start) = (tree.text_or_empty(path)?, format!("{name}="));
    let assignment = format!("{start}{value}");
    let replace = |line| if str::starts_with(line, &start) { assignment.as_str() } else { line };
    let mut lines: Vec<&str> = text.lines().map(replace).collect();
    if !lines.contains(&assignment.as_str()) {
        lines.push(&assignment);
    }
    tree.write(path, lines.join("\n") + "\n", 0o644)
}

#[cfg(test)]
mod tests;
