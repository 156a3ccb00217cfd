//! Sets the time zone, the mode of the hardware clock and chrony's time sources.

use anyhow::Result;

use crate::error::bad_input;
use crate::host::Tree;
use crate::plan::Plan;
use crate::plan::settings::Time;

const ZONES: &str = "/usr/share/zoneinfo";
const CHRONY_CONFIGS: [&str; 2] = ["/etc/chrony.conf", "/etc/chrony/chrony.conf"];

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let time = &plan.settings.time;
    set_zone(tree, &time.zone)?;
    let clock = if time.utc { "UTC" } else { "LOCAL" };
    tree.write("/etc/adjtime", format!("0.0 0 0.0\n0\n{clock}\n"), 0o644)?;
    if let Some(path) = CHRONY_CONFIGS.iter().find(|path| tree.exists(path))
        && !time.sources.is_empty()
    {
        tree.write(path, with_sources(&tree.read_text(path)?, time), 0o644)?;
    }
    Ok(())
}

fn set_zone(tree: &Tree, zone: &str) -> Result<()> {
    let file = format!("{ZONES}/{zone}");
    let is_zone = tree.read(&file).is_ok_and(|bytes| bytes.starts_with(b"TZif"));
    // UTC needs no zone file, as glibc and systemd treat a dangling link as UTC.
    if !is_zone && !matches!(zone, "UTC" | "Etc/UTC") {
        return Err(bad_input!(
            "timezone: the image has no time zone {zone}; `timedatectl list-timezones` lists the current names"
        ));
    }
    if tree.exists("/etc/timezone") {
        tree.write("/etc/timezone", format!("{zone}\n"), 0o644)?;
    }
    tree.symlink("/etc/localtime", format!("..{file}"))
}

/// Returns chrony's configuration with the plan's time sources in place of the distribution's.
fn with_sources(config: &str, time: &Time) -> String {
    let sources = time.sources.iter().map(|source| {
        let (kind, nts) =
            (if source.pool { "pool" } else { "server" }, if source.nts { " nts" } else { "" });
        format!("{kind} {} iburst{nts}\n", source.host)
    });
    let kept = config.lines().map(|line| match line.split_whitespace().next() {
        Some("server" | "pool") => format!("#{line}\n"),
        _ => format!("{line}\n"),
    });
    sources.chain(["\n".to_owned()]).chain(kept).collect()
}
