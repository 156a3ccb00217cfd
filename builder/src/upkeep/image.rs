//! Puts the upkeep into an image, with the services of its first boot.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::{COMMAND, File, Settings, UNITS, file, initrd_files, programs, unit_file};
use crate::plan::Plan;
use crate::plan::storage::ESP_PATH;
use crate::rootfs::{RootFs, Tree};

/// The name of each job, its script and its unit. It runs while `/var/lib/ksbake/NAME` exists.
const FIRST_BOOT: [(&str, &str, &str); 3] = [
    ("import", include_str!("guest/import.sh"), include_str!("guest/ksbake-import.service")),
    (
        "first-boot",
        include_str!("guest/first-boot.sh"),
        include_str!("guest/ksbake-first-boot.service"),
    ),
    ("grow", include_str!("guest/grow.sh"), include_str!("guest/ksbake-grow.service")),
];
/// It would put an unsigned systemd-boot in place of ours.
const LOADER_UPDATE: &str = "systemd-boot-update.service";

/// What the ESP tells an importer about the image. Images of the first release have none.
#[derive(Serialize, Deserialize)]
pub(crate) struct Description {
    pub(crate) format: u32,
    /// Whether the first boot asks for a LUKS passphrase.
    pub(crate) encrypted: bool,
}

impl Description {
    pub(crate) const PATH: &str = "/EFI/ksbake/image.json";
    pub(crate) const FORMAT: u32 = 1;
}

fn write(tree: &Tree, files: &[File]) -> Result<()> {
    files.iter().try_for_each(|file| tree.write(&file.path, &file.contents, file.mode))
}

/// Comes before the image's initrd is built.
pub(crate) fn prepare_initrd(tree: &Tree) -> Result<()> {
    write(tree, &initrd_files(tree)?)
}

/// Comes after the scripts, whose package installations must not set off the hooks. Also writes GRUB's menu.
pub(crate) fn install(plan: &Plan, system: &RootFs) -> Result<()> {
    let tree = &system.tree;
    let grub_config = format!("/boot/{}/grub.cfg", system.boot_files.grub.name);
    let boot = plan.layout.boot_volume().context("no volume holds /boot")?;
    let bios = Some((&*grub_config, &*boot.path));
    let family = plan.target.family;
    let mut files = programs(family);
    files.push(Settings { family, esp: ESP_PATH, token: plan.target.distro, bios }.file());
    let description =
        Description { format: Description::FORMAT, encrypted: plan.layout.uses().luks };
    let description = serde_json::to_string(&description)?;
    files.push(file(format!("{ESP_PATH}{}", Description::PATH), description, 0o600));
    let mut units = Vec::from(UNITS.map(String::from));
    for (name, script, unit) in FIRST_BOOT {
        units.push(format!("ksbake-{name}.service"));
        files.push(unit_file(&format!("ksbake-{name}.service"), unit));
        files.push(file(format!("/usr/libexec/ksbake/{name}"), script, 0o755));
        files.push(file(format!("/var/lib/ksbake/{name}"), "", 0o644));
    }
    let presets: String = units.iter().map(|unit| format!("enable {unit}\n")).collect();
    files.push(file("/etc/systemd/system-preset/10-ksbake.preset", presets, 0o644));
    write(tree, &files)?;

    tree.command("systemctl").arg("enable").args(units).run()?;
    tree.symlink(format!("/etc/systemd/system/{LOADER_UPDATE}"), "/dev/null")?;
    tree.command(COMMAND).arg("shipped").run()
}
