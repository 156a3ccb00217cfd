//! Installs the scripts that sign a machine's later kernels, and the services of its first boot.

use anyhow::{Context, Result};

use crate::formats::esp::Description;
use crate::guest::{self, COMMAND, Settings, file};
use crate::plan::Plan;
use crate::plan::storage::ESP_PATH;
use crate::stages::rootfs::RootFs;

/// It would put an unsigned systemd-boot in place of ours.
const LOADER_UPDATE: &str = "systemd-boot-update.service";

/// Comes after the scripts, whose package installations must not set off the hooks. Also writes GRUB's menu.
pub(crate) fn install(plan: &Plan, system: &RootFs) -> Result<()> {
    let tree = &system.tree;
    let grub_config = format!("/boot/{}/grub.cfg", system.boot_files.grub.name);
    let boot = plan.layout.boot_volume().context("no volume holds /boot")?;
    let bios = Some((&*grub_config, &*boot.path));
    let family = plan.target.family;
    let mut files = guest::programs(family);
    files.push(Settings { family, esp: ESP_PATH, token: plan.target.distro, bios }.file());
    let description =
        Description { format: Description::FORMAT, encrypted: plan.layout.uses().luks };
    let description = serde_json::to_string(&description)?;
    files.push(file(format!("{ESP_PATH}{}", Description::PATH), description, 0o600));
    files.extend(guest::first_boot::files());
    guest::write_all(tree, &files)?;

    tree.command("systemctl").arg("enable").args(guest::first_boot::enabled_units()).run()?;
    tree.symlink(format!("/etc/systemd/system/{LOADER_UPDATE}"), "/dev/null")?;
    tree.command(COMMAND).arg("shipped").run()
}
