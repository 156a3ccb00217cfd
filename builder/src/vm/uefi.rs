//! Loads what a Secure Boot test needs besides the disk: the image's side files and the host's firmware.

use std::path::Path;

use anyhow::{Context, Result};
use ksbake_signing::Certificate;
use ksbake_uki::pe::Pe;
use ksbake_uki::{Bank, Pcr};

use super::Subject;
use super::checks::boot_chain::Signed;
use super::machine::Flash;
use crate::error::bad_input;
use crate::firmware::{Firmware, StoreFile};
use crate::target::Arch;

pub(super) struct Uefi {
    pub(super) signed: Signed,
    code: Vec<u8>,
    template: Vec<u8>,
    vars: Vec<u8>,
}

impl Uefi {
    pub(super) fn load(subject: &Subject) -> Result<Self> {
        let (cmdline, pcr) = side_file(&subject.uki, "--uki", |bytes| {
            let section = Pe::parse(&bytes)?.section(".cmdline").map(|section| section.data());
            let cmdline = String::from_utf8_lossy(section.context("it has no .cmdline section")?);
            Ok((
                cmdline.into_owned(),
                Pcr::predict(&bytes, 0, Bank::Sha256).map_err(|error| error.to_string()),
            ))
        })?;
        let certificate = side_file(&subject.certificate, "--cert", |bytes| {
            Ok(Certificate::parse(&bytes)?.der().to_vec())
        })?;
        let vars = StoreFile::load(&subject.vars)
            .map_err(|error| unusable(&subject.vars, "--vars", &error))?;
        let vars = vars.store.as_bytes().to_vec();

        let Flash { code, vars: template, .. } = host_flash(&vars, &subject.vars)?;
        Ok(Self { signed: Signed { certificate, cmdline, pcr }, code, template, vars })
    }

    pub(super) fn enrolled(&self) -> Flash {
        Flash::new(self.code.clone(), self.vars.clone())
    }

    /// Returns the firmware with its stock variables, in which the image's certificate is not enrolled.
    pub(super) fn unenrolled(&self) -> Flash {
        Flash::new(self.code.clone(), self.template.clone())
    }
}

/// Finds the host's firmware whose variable store has the size of `vars`, and returns it with its stock variables.
/// `name` is the path of `vars`, for the error message.
pub(super) fn host_flash(vars: &[u8], name: &Path) -> Result<Flash> {
    for firmware in Firmware::all(Arch::DEFAULT)? {
        let template = firmware.new_store()?.store.as_bytes().to_vec();
        // With a store of another size, OVMF would hang without any message.
        if template.len() == vars.len() {
            let code = std::fs::read(&firmware.code)
                .with_context(|| format!("cannot read {}", firmware.code.display()))?;
            return Ok(Flash::new(code, template));
        }
    }
    Err(bad_input!(
        "{} was made for firmware of another size than this host's; make a store with \
         `ksbake enroll --cert CERT --output FILE` and name it with --vars",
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
