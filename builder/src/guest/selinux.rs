//! The SELinux policy module that lets systemd write to the ESP. `boot/ksbake.cil` says why.

use anyhow::{Context, Result};

use crate::host::Tree;

/// semodule names a module after its file.
pub(crate) const PATH: &str = "/usr/share/selinux/packages/ksbake.cil";
pub(super) const MODULE: &str = include_str!("../../boot/ksbake.cil");

/// Adds the module to the image's SELinux policy, if the image has one.
pub(crate) fn install_module(tree: &Tree) -> Result<()> {
    if tree.find("/etc/selinux/*/policy/policy.*")?.is_empty() || !tree.has_program("semodule") {
        return Ok(());
    }
    tree.write(PATH, MODULE, 0o644)?;
    let semodule = tree.command("semodule").args(["--noreload", "--install", PATH]);
    semodule.run().context("cannot let systemd write to the ESP under SELinux")
}
