//! Installs GRUB for BIOS. It boots the same kernel and initrd as the UKI, but from `/boot` and without verifying them.

use anyhow::{Context, Result};

use crate::formats::FsKind;
use crate::host::ui::{self, Stage};
use crate::plan::Plan;
use crate::stages::rootfs::RootFs;

/// The start of GRUB's menu, to which the guest's `ksbake-boot` adds an entry for each kernel.
const MENU_HEADER: &str = "/etc/ksbake/grub-header.cfg";
const EARLY_CONFIG: &str = "/var/tmp/ksbake-early.cfg";
const CORE: &str = "/var/tmp/ksbake-core.img";

/// The parts of GRUB that lie outside any file system.
pub(crate) struct BiosLoader {
    /// GRUB's `boot.img`, which goes into the disk's first sector.
    pub(crate) boot: Vec<u8>,
    /// The core image from grub-mkimage, which goes into the BIOS boot partition.
    pub(crate) core: Vec<u8>,
}

/// For an architecture without BIOS, this writes only GRUB's environment block.
pub(super) fn install(plan: &Plan, system: &RootFs, stage: &Stage) -> Result<Option<BiosLoader>> {
    let (tree, grub) = (&system.tree, plan.target.family.grub_name);
    let folder = format!("/boot/{grub}");
    // The packages leave this file to the installer, and grub2-set-bootflag fails after each login without it.
    // Newer versions of grub-editenv cannot make it here, as they look for the disk that it lies on.
    let environment = format!("{folder}/grubenv");
    if !tree.exists(&environment) {
        tree.write(environment, format!("{:#<1024}", "# GRUB Environment Block\n"), 0o644)?;
    }
    let Some(modules) = plan.target.arch.bios_modules else { return Ok(None) };
    stage.step("making GRUB for BIOS");
    let volume = plan.layout.boot_volume().context("no volume holds /boot")?;
    for name in tree.list(modules)? {
        if name.ends_with(".mod") || name.ends_with(".lst") {
            let module = tree.read(format!("{modules}/{name}"))?;
            tree.write(format!("{folder}/i386-pc/{name}"), module, 0o644)?;
        }
    }
    tree.write(MENU_HEADER, header(plan, system), 0o600)?;

    let prefix = format!("{}/{grub}", volume.path);
    let early = format!("search.fs_uuid {} root\nset prefix=($root){prefix}\n", volume.uuid);
    tree.write(EARLY_CONFIG, early, 0o600)?;
    let reader = match volume.file_system {
        FsKind::Ext2 | FsKind::Ext3 | FsKind::Ext4 => "ext2",
        other => other.name(),
    };
    tree.command(&format!("{grub}-mkimage"))
        .args(["--format=i386-pc", "--directory", modules, "--prefix", &prefix])
        .args(["--config", EARLY_CONFIG, "--output", CORE])
        .args(["biosdisk", "part_gpt", "search_fs_uuid", reader])
        .args(volume.on_lvm.then_some("lvm"))
        .run()?;
    let loader =
        BiosLoader { boot: tree.read(format!("{modules}/boot.img"))?, core: tree.read(CORE)? };
    [EARLY_CONFIG, CORE].iter().try_for_each(|file| tree.remove(file))?;
    Ok(Some(loader))
}

fn header(plan: &Plan, system: &RootFs) -> String {
    let mut text = format!(
        "# ksbake-boot writes GRUB's menu from {MENU_HEADER}.\nset timeout={}\nset fallback=1\n",
        plan.boot.timeout
    );
    if system.kernel_args.iter().any(|argument| argument.starts_with("console=ttyS0")) {
        text += "if serial --unit=0 --speed=115200; then\n  terminal_input --append serial\n  \
                 terminal_output --append serial\nfi\n";
    }
    if let Some(hash) = &plan.boot.grub_password {
        text += &format!("set superusers=root\npassword_pbkdf2 root {}\n", hash.expose());
    }
    if let Some(changed) =
        system.kernel_args.iter().find(|argument| argument.contains(['\'', '\\']))
    {
        ui::warn(format!(
            "under BIOS, GRUB puts a backslash before each ' and \\ of the kernel argument {changed}"
        ));
    }
    text
}
