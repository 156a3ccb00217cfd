//! Loads what a Secure Boot test needs besides the disk: the image's side files and the host's firmware.

use std::path::Path;

use anyhow::{Context, Result};
use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Certificate, VariableStore};
use ksbake_uki::pe::Pe;
use ksbake_uki::{Bank, Pcr};

use super::checks::boot_chain::Signed;
use super::machine::Flash;
use crate::error::bad_input;
use crate::firmware::variables::List;
use crate::firmware::{self, Firmware, StoreFile};
use crate::image::{Files, Part};
use crate::platform::Arch;

pub(super) struct Uefi {
    pub(super) signed: Signed,
    /// The host's firmware, with its own variables.
    stock: Flash,
    vars: VariableStore,
}

impl Uefi {
    pub(super) fn load(files: &Files, arch: &Arch) -> Result<Self> {
        let (cmdline, pcr) = side_file(&files.path(Part::Uki), "--uki", |bytes| {
            let section = Pe::parse(&bytes)?.section(".cmdline").map(|section| section.data());
            let cmdline = String::from_utf8_lossy(section.context("it has no .cmdline section")?);
            Ok((
                cmdline.into_owned(),
                Pcr::predict(&bytes, 0, Bank::Sha256).map_err(|error| error.to_string()),
            ))
        })?;
        let certificate = side_file(&files.path(Part::Certificate), "--cert", |bytes| {
            Ok(Certificate::parse(&bytes)?.der().to_vec())
        })?;
        let path = &files.path(Part::Variables);
        let vars = StoreFile::load(path).map_err(|error| unusable(path, "--vars", &error))?;

        let stock = host_flash(arch, &vars.store, path)?;
        Ok(Self { signed: Signed { certificate, cmdline, pcr }, stock, vars: vars.store })
    }

    pub(super) fn enrolled(&self) -> Flash {
        Flash::new(self.stock.code.clone(), self.vars.clone())
    }

    /// Returns the firmware with its stock variables, in which the image's certificate is not enrolled. The digests
    /// in the image's db are added to them, as the firmware would otherwise not start an unsigned shim.
    pub(super) fn unenrolled(&self) -> Result<Flash> {
        let mut vars = self.stock.vars.clone();
        for entry in
            List::Db.read(&self.vars)?.into_iter().filter(|entry| entry.kind != Entry::X509)
        {
            List::Db.add(&mut vars, entry)?;
        }
        Ok(Flash::new(self.stock.code.clone(), vars))
    }
}

/// Finds the host's firmware for `arch` that can use `vars`, and returns it with its stock variables. `name` is the
/// path of `vars`, for the error message.
pub(super) fn host_flash(arch: &Arch, vars: &VariableStore, name: &Path) -> Result<Flash> {
    // With a flash store of another size, the firmware would hang without any message.
    let kind = |store: &VariableStore| (!store.is_json()).then(|| store.as_bytes().len());
    for firmware in Firmware::all(arch)? {
        let template = firmware.new_store()?.store;
        if kind(&template) == kind(vars) {
            let code = std::fs::read(&firmware.code)
                .with_context(|| format!("cannot read {}", firmware.code.display()))?;
            return Ok(Flash::new(code, template));
        }
    }
    let cause = match firmware::arch_of(vars) {
        None => "is a JSON store, which no firmware of this host uses".into(),
        Some(other) if other != arch => format!("is for {other}, and the image is for {arch}"),
        Some(_) => "was made for firmware of another size than this host's".to_owned(),
    };
    let option = if arch.is_foreign() { format!(" --arch {arch}") } else { String::new() };
    Err(bad_input!(
        "{} {cause}; make a store with `ksbake enroll{option} --cert CERT --output FILE` and name it with --vars",
        name.display()
    ))
}

fn side_file<T>(path: &Path, option: &str, parse: impl FnOnce(Vec<u8>) -> Result<T>) -> Result<T> {
    let parsed = std::fs::read(path).map_err(anyhow::Error::from).and_then(parse);
    parsed.map_err(|error| unusable(path, option, &error))
}

fn unusable(path: &Path, option: &str, error: &anyhow::Error) -> anyhow::Error {
    bad_input!("cannot use {}: {error:#}; name the right file with {option}", path.display())
}
