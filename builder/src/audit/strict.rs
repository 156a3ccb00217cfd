//! Makes firmware variables strict for one image, after checking that its shim can be trusted and that the image will
//! still boot.

use std::path::Path;

use anyhow::{Context, Result, bail};
use ksbake_signing::authenticode::Status;
use ksbake_signing::{Certificate, VariableStore};

use super::program::Program;
use super::trust::{Route, Verifier};
use super::{Prediction, Subject, with_volumes};
use crate::firmware::{self, Firmware, microsoft, variables};
use crate::host::ui;
use crate::target::Arch;

/// Pins the shim that `image` starts.
pub(crate) fn restrict_to_image(
    store: &mut VariableStore,
    owner: &Certificate,
    image: &Path,
) -> Result<()> {
    let (shim, manager) = with_volumes(image, false, |medium, volumes| {
        let subject = Subject { image, follow_backing: false, store, smbios: "" };
        let first = subject.report(medium, volumes)?.chain.context("it has no boot program")?;
        let volume = volumes.iter().find(|volume| volume.partition.number == first.partition);
        let volume = volume.context("it has no boot program")?;
        let folder = first.path.rsplit_once('/').map_or("", |(folder, _)| folder);
        let shim = volume.read(&first.path)?.context("its boot program is a folder")?;
        Ok((shim, volume.read(&format!("{folder}/mmx64.efi"))?))
    })?;
    // Someone may have changed the disk, and a digest in db would admit whatever they left there.
    if let Some(reason) = stock_refusal(store, &Program::parse(&shim)?)? {
        bail!(
            "ordinary Secure Boot refuses the shim of {}, as {reason}; if you trust that shim all the same, \
             name its file with `ksbake enroll --strict --shim`",
            image.display()
        );
    }
    firmware::restrict(store, owner, &shim, manager.as_deref())?;
    let subject = Subject { image, follow_backing: false, store, smbios: "" };
    match subject.audit()?.prediction {
        Prediction::Refused { path, reason, .. } => bail!(
            "{} would no longer boot: {path} would be refused, as {reason}; \
             the certificate must be that of the loader and the UKI",
            image.display()
        ),
        Prediction::Unknown { reason } => {
            ui::warn(format!("{} may no longer boot: {reason}", image.display()));
        }
        Prediction::Boots { .. } => {}
    }
    Ok(())
}

/// Pins a shim that the admin has named. The shim may be unsigned, but every signature that it has must be intact.
pub(crate) fn restrict_to_shim(
    store: &mut VariableStore,
    owner: &Certificate,
    shim: &[u8],
) -> Result<()> {
    let signatures = Program::parse(shim)?.signatures;
    if let Some(broken) = signatures.iter().find(|signature| signature.status() != Status::Intact) {
        bail!("the shim is damaged: {}; take it from its package again", broken.status());
    }
    firmware::restrict(store, owner, shim, None)
}

/// Returns the reason if both `store` and the host's stock variables refuse `shim`.
fn stock_refusal(store: &VariableStore, shim: &Program) -> Result<Option<String>> {
    let template = Firmware::find(Arch::DEFAULT).and_then(|firmware| firmware.new_store());
    let mut reason = "neither this store nor the host's firmware has keys to check it with".into();
    for mut store in [store.clone()].into_iter().chain(template.map(|file| file.store)) {
        microsoft::add_newer_ca(&mut store)?;
        if variables::secure_boot(&store) {
            match Verifier::firmware(&store)?.check(shim, Route::Direct).refusal {
                Some(refusal) => reason = refusal,
                None => return Ok(None),
            }
        }
    }
    Ok(Some(reason))
}
