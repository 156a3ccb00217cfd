//! The boot stage, which makes the initrd, the signed UKI, and the boot loaders for UEFI and BIOS.

mod bios;
mod initrd;
mod initrd_cache;
mod services;
mod uefi;

use anyhow::{Context, Result};
use ksbake_signing::{KeyPair, PcrPolicy};

pub(crate) use self::bios::BiosLoader;
use crate::host::cache::Cache;
use crate::host::ui::StageTimes;
use crate::plan::Plan;
use crate::stages::rootfs::RootFs;

pub(crate) struct Keys {
    pub(crate) secure_boot: KeyPair,
    pub(crate) pcr_policy: Option<PcrPolicy>,
}

/// Makes the tree bootable. Returns the UKI and, if the architecture has a BIOS, the parts of GRUB that lie outside any
/// file system.
pub(crate) fn install(
    plan: &Plan,
    system: &RootFs,
    keys: &Keys,
    cache: &Cache,
    times: &StageTimes,
) -> Result<(Vec<u8>, Option<BiosLoader>)> {
    initrd::build(plan, system, cache, &times.start("initrd"))
        .context("cannot build the initrd")?;
    let stage = times.start("boot files");
    stage.step("assembling and signing the UKI");
    let uki = uefi::install(plan, system, keys).context("cannot set up booting under UEFI")?;
    let loader = bios::install(plan, system, &stage).context("cannot set up booting under BIOS")?;
    services::install(plan, system).context("cannot set up kernel updates")?;
    Ok((uki, loader))
}
