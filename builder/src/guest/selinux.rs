//! The SELinux policy module that lets systemd write to the ESP. `files/ksbake.cil` says why.

use anyhow::{Context, Result};

use super::{File, file};
use crate::host::Tree;

/// The module's name. It must match the file name in [`PATH`], because semodule names a module after its file.
pub(crate) const NAME: &str = "ksbake";
pub(crate) const PATH: &str = "/usr/share/selinux/packages/ksbake.cil";

/// The module's source, if the system at `root` has a policy to add it to.
pub(crate) fn module_for(root: &Tree) -> Option<File> {
    let has_policy =
        root.find("/etc/selinux/*/policy/policy.*").is_ok_and(|paths| !paths.is_empty());
    (has_policy && root.has_program("semodule"))
        .then(|| file(PATH, include_str!("files/ksbake.cil"), 0o644))
}

/// Adds the module to the image's SELinux policy, if the image has one.
pub(crate) fn install_module(tree: &Tree) -> Result<()> {
    let Some(module) = module_for(tree) else { return Ok(()) };
    tree.write(PATH, module.contents, module.mode)?;
    let semodule = tree.command("semodule").args(["--noreload", "--install", PATH]);
    semodule.run().context("cannot let systemd write to the ESP under SELinux")
}
