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

use crate::host::Tree;
use crate::host::cache::Cache;
use crate::plan::Plan;
use crate::plan::settings::SelinuxMode;

type Step = fn(&Plan, &Tree) -> Result<()>;

const STEPS: [(&str, Step); 10] = [
    ("the language", locale::apply),
    ("the keyboard", keyboard::apply),
    ("the time", time::apply),
    ("authentication", authselect),
    ("the accounts", accounts::apply),
    ("the network", network::apply),
    ("the firewall", firewall::apply),
    ("SELinux", selinux),
    ("kdump", kdump),
    ("the services", services::apply),
];

pub(super) fn apply(plan: &Plan, tree: &Tree, cache: &Cache) -> Result<()> {
    locale::generate(plan, tree, cache).context("cannot set up the language")?;
    for (what, step) in STEPS {
        step(plan, tree).with_context(|| format!("cannot set up {what}"))?;
    }
    Ok(())
}

fn authselect(plan: &Plan, tree: &Tree) -> Result<()> {
    match plan.settings.authselect.as_slice() {
        [] => Ok(()),
        arguments => tree.command("authselect").args(arguments).arg("--force").run(),
    }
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

/// Reads a text file in the tree. A file that does not exist reads as empty.
fn text_or_empty(tree: &Tree, path: &str) -> Result<String> {
    if tree.exists(path) { tree.read_text(path) } else { Ok(String::new()) }
}

/// Sets one variable in a file of `NAME=value` lines, and keeps the other lines. `value` is written without quoting.
fn set_variable(tree: &Tree, path: &str, name: &str, value: &str) -> Result<()> {
    let (text, start) = (text_or_empty(tree, path)?, format!("{name}="));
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
