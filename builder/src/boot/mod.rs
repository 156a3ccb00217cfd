//! The boot stage: the initrd, the signed UKI, and the loaders for UEFI and BIOS.

mod bios;
mod initrd;
mod initrd_cache;
mod uefi;

use std::path::Path;

use anyhow::{Context, Result};
use ksbake_signing::{KeyPair, PcrPolicy};

use crate::cache::Cache;
use crate::disk::BiosLoader;
use crate::plan::Plan;
use crate::rootfs::RootFs;
use crate::ui::Stage;
use crate::upkeep;

/// At the top of the ESP, where an admin finds it at once in MokManager.
pub(crate) const CERTIFICATE: &str = "ksbake.cer";

pub(crate) struct Keys {
    pub(crate) secure_boot: KeyPair,
    pub(crate) pcr_policy: Option<PcrPolicy>,
}

/// Makes the tree bootable, and writes a copy of the UKI to `uki`. Returns what goes outside any file system.
pub(crate) fn install(
    plan: &Plan,
    system: &RootFs,
    keys: &Keys,
    cache: &Cache,
    uki: &Path,
) -> Result<BiosLoader> {
    upkeep::image::prepare_initrd(&system.tree)?;
    initrd::build(plan, system, cache, &Stage::start("initrd"))
        .context("cannot build the initrd")?;
    let stage = Stage::start("boot files");
    stage.step("assembling and signing the UKI");
    uefi::install(plan, system, keys, uki).context("cannot set up booting under UEFI")?;
    stage.step("making GRUB for BIOS");
    let loader = bios::install(plan, system).context("cannot set up booting under BIOS")?;
    upkeep::image::install(plan, system).context("cannot set up kernel updates")?;
    Ok(loader)
}
