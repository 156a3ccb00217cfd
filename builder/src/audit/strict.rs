//! Makes firmware variables strict for one image, after checking that its shim can be trusted and that the image will
//! still boot.

use anyhow::{Context, Result, bail};
use ksbake_signing::authenticode::Status;
use ksbake_signing::{Certificate, VariableStore};

use super::links::Prediction;
use super::predict::predict;
use super::program::Program;
use super::trust::{Route, Verifier};
use crate::firmware::{self, Firmware, microsoft, variables};
use crate::host::ui;
use crate::image::{Image, arch_of_programs};
use crate::platform::{Arch, BootProgram};

/// Pins the shim that `image` starts. If Microsoft has not signed it, the `published` variables must admit it.
pub(crate) fn restrict_to_image(
    store: &mut VariableStore,
    owner: &Certificate,
    image: &Image,
    published: Option<&VariableStore>,
) -> Result<()> {
    let first = predict(image, store, "")?.first;
    let (arch, shim, manager) = image.with_volumes(|volumes| {
        let first = first.context("it has no boot program")?;
        let volume = volumes.iter().find(|volume| volume.partition.number == first.partition);
        let volume = volume.context("it has no boot program")?;
        let folder = first.path.rsplit_once('/').map_or("", |(folder, _)| folder);
        let shim = volume.read(&first.path)?.context("its boot program is a folder")?;
        let arch = firmware::arch_of(store).unwrap_or_else(|| arch_of_programs(volumes));
        let manager = format!("{folder}/{}", BootProgram::MokManager.file_name(arch));
        Ok((arch, shim, volume.read(&manager)?))
    })?;
    // Someone may have changed the disk, and a digest in db would admit whatever they left there.
    let program = Program::parse(&shim)?;
    if let Some(reason) = stock_refusal(arch, store, &program)? {
        let refused = format!(
            "ordinary Secure Boot refuses the shim of {}, as {reason}",
            image.path().display()
        );
        let is_enforcing =
            |store: &&VariableStore| firmware::is_strict(store) && variables::secure_boot(store);
        match published.filter(is_enforcing) {
            Some(published) if refusal(published, &program)?.is_none() => {
                ui::warn(format!(
                    "{refused}; it is admitted because the variables beside the image have its digest"
                ));
            }
            _ => bail!(
                "{refused}; if you trust that shim all the same, name its file with `ksbake enroll --strict --shim`"
            ),
        }
    }
    firmware::restrict(store, owner, &shim, manager.as_deref())?;
    match predict(image, store, "")?.prediction {
        Prediction::Refused { path, reason, .. } => bail!(
            "{} would no longer boot: {path} would be refused, as {reason}; \
             the certificate must be that of the loader and the UKI",
            image.path().display()
        ),
        Prediction::Unknown { reason } => {
            ui::warn(format!("{} may no longer boot: {reason}", image.path().display()));
        }
        Prediction::Boots { .. } => {}
    }
    Ok(())
}

/// Checks a shim that the admin has named. It may be unsigned, but every signature that it has must be intact.
pub(crate) fn require_intact(shim: &[u8]) -> Result<()> {
    let signatures = Program::parse(shim)?.signatures;
    if let Some(broken) = signatures.iter().find(|signature| signature.status() != Status::Intact) {
        bail!("the shim is damaged: {}; take it from its package again", broken.status());
    }
    Ok(())
}

/// Returns the reason if both `store` and the host's stock variables refuse `shim`.
fn stock_refusal(arch: &Arch, store: &VariableStore, shim: &Program) -> Result<Option<String>> {
    let template = Firmware::find(arch).and_then(|firmware| firmware.new_store());
    let mut reason = "neither this store nor the host's firmware has keys to check it with".into();
    for mut store in [store.clone()].into_iter().chain(template.map(|file| file.store)) {
        microsoft::add_newer_ca(&mut store)?;
        if variables::secure_boot(&store) {
            match refusal(&store, shim)? {
                Some(refusal) => reason = refusal,
                None => return Ok(None),
            }
        }
    }
    Ok(Some(reason))
}

fn refusal(store: &VariableStore, shim: &Program) -> Result<Option<String>> {
    Ok(Verifier::firmware(store)?.check(shim, Route::Direct).refusal)
}
