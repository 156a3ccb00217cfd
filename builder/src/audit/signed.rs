//! Finds the programs that an image's key has signed, and makes sure that the image boots through those alone.

use anyhow::{Context, Result, bail, ensure};
use ksbake_signing::{Certificate, VariableStore, authenticode};

use super::links::{Chain, Prediction, Role};
use super::predict::predict;
use crate::formats::esp::{self, OWN_FOLDER, UKI_FOLDER};
use crate::formats::fat::Fat;
use crate::image::{Image, arch_of_programs};
use crate::platform::{Arch, BootProgram};

/// The limit on the files and folders of an ESP, whose folders may form a loop.
const MAX_ENTRIES: usize = 1024;

/// The programs on an ESP that one certificate vouches for.
pub(crate) struct SignedPrograms {
    pub(crate) partition: u32,
    /// The path and the contents of each. The signature was checked on these very bytes.
    pub(crate) files: Vec<(String, Vec<u8>)>,
    /// The index in `files` of the UKI that boots by default.
    pub(crate) default_uki: usize,
}

impl SignedPrograms {
    /// Audits `image` under `store`, and returns what `certificate` has signed. It is an error if the image would not
    /// boot, or has a loader or a UKI without that signature.
    pub(crate) fn of(
        image: &Image,
        store: &VariableStore,
        certificate: &Certificate,
    ) -> Result<Self> {
        let chain = predict(image, store, "")?;
        // The inner result is a verdict, which must not be reported as an unreadable file.
        image.with_volumes(|volumes| Ok(judge(&chain, volumes, certificate)))?
    }
}

fn judge(chain: &Chain, volumes: &[Fat], certificate: &Certificate) -> Result<SignedPrograms> {
    match &chain.prediction {
        Prediction::Boots { .. } => {}
        Prediction::Refused { path, reason, .. } => bail!("{path} would be refused, as {reason}"),
        Prediction::Unknown { reason } => bail!("it may not boot: {reason}"),
    }
    let uki = chain.default_path().find(|link| link.role == Role::Uki);
    let uki = uki.context("it starts a kernel that is not in a UKI")?;
    let volume = volumes.iter().find(|volume| volume.partition.number == uki.partition);
    let volume = volume.context("its UKI is not on an ESP")?;
    let arch = arch_of_programs(volumes);
    require_equal_chains(volume, arch)?;

    let loader = format!("{OWN_FOLDER}/{}", esp::loader_name(arch.efi_name));
    let mut files = Vec::new();
    for path in paths(volume)? {
        let bytes = volume.read(&path)?.unwrap_or_default();
        let signatures = authenticode::signatures(&bytes).unwrap_or_default();
        let (folder, _) = path.rsplit_once('/').unwrap_or_default();
        if signatures.iter().any(|signature| signature.is_trusted_by(certificate)) {
            files.push((path, bytes));
        } else if folder.eq_ignore_ascii_case(UKI_FOLDER) || path.eq_ignore_ascii_case(&loader) {
            bail!("{path:?} has no good signature by that certificate");
        }
    }
    let default_uki = files.iter().position(|(path, _)| path.eq_ignore_ascii_case(&uki.path));
    let default_uki = default_uki
        .with_context(|| format!("it starts {}, which another key has signed", uki.path))?;
    Ok(SignedPrograms { partition: uki.partition, files, default_uki })
}

/// The audit follows the chain of the first boot. Later boots take its copy in ksbake's own folder.
fn require_equal_chains(volume: &Fat, arch: &Arch) -> Result<()> {
    let (manager, loader) =
        (BootProgram::MokManager.file_name(arch), esp::loader_name(arch.efi_name));
    let shim = (arch.removable_name(), BootProgram::Shim.file_name(arch));
    for (first, name) in [shim, (manager.clone(), manager), (loader.clone(), loader)] {
        let (first, later) = (format!("/EFI/BOOT/{first}"), format!("{OWN_FOLDER}/{name}"));
        ensure!(volume.read(&first)? == volume.read(&later)?, "{later} differs from {first}");
    }
    Ok(())
}

fn paths(volume: &Fat) -> Result<Vec<String>> {
    let (mut folders, mut files, mut count) = (vec![String::new()], Vec::new(), 0);
    while let Some(folder) = folders.pop() {
        for entry in volume.list(&folder)? {
            count += 1;
            ensure!(count <= MAX_ENTRIES, "its ESP has more than {MAX_ENTRIES} files and folders");
            let list = if entry.is_folder { &mut folders } else { &mut files };
            list.push(format!("{folder}/{}", entry.name));
        }
    }
    files.sort();
    Ok(files)
}
