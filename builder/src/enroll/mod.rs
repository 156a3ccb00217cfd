//! Decides what `ksbake enroll` changes in a variable store, wherever that is kept.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ksbake_signing::{Certificate, Signer, VariableStore, mok};

use crate::audit;
use crate::error::{OrBadInput, bad_input};
use crate::firmware::{self, variables};
use crate::host::files::{read_input, read_text_or_binary};
use crate::host::ui;
use crate::image::{Files, Image, Part};
use crate::keys::{BuildKey, Unlock};

pub(crate) enum Change {
    /// Approves the machine's own request.
    Approve,
    Enrol {
        certificate: Certificate,
        /// The certificate of the image's kernel modules.
        modules: Option<Certificate>,
        /// The one shim that may start, if the variables become strict.
        strict: Option<Shim>,
    },
}

pub(crate) enum Shim {
    File(Vec<u8>),
    Of(Image),
}

impl Shim {
    pub(crate) fn open(file: Option<&Path>, image: Option<&Path>) -> Result<Self> {
        match (file, image) {
            (Some(file), _) => Ok(Self::File(read_input(file)?)),
            (None, Some(image)) => Ok(Self::Of(Image::open(Files::beside(image), false)?)),
            (None, None) => Err(bad_input!("--strict must know the shim; give --image or --shim")),
        }
    }
}

impl Change {
    /// Enrols the certificate in `file`, or else the build key's.
    pub(crate) fn enrol(file: Option<&Path>, strict: Option<Shim>) -> Result<Self> {
        let Some(file) = file else {
            let key = BuildKey::locate()?.load_or_create(&Unlock::default())?;
            return Ok(Self::Enrol {
                certificate: key.certificate().clone(),
                modules: None,
                strict,
            });
        };
        let read = |path: &Path, check: fn(&Certificate) -> Result<(), ksbake_signing::Error>| {
            Certificate::parse(&read_text_or_binary(path)?)
                .and_then(|certificate| check(&certificate).map(|()| certificate))
                .with_context(|| format!("cannot enrol {}", path.display()))
                .or_bad_input()
        };
        let certificate = read(file, Certificate::check_usable_by_shim)?;
        let beside = Files::beside(file).find(Part::ModuleCertificate)?;
        let modules = beside.map(|path| read(&path, |_| Ok(()))).transpose()?;
        Ok(Self::Enrol { certificate, modules, strict })
    }

    /// Returns the start of each line to print, which the caller continues with "enrolled in".
    pub(crate) fn apply(&self, store: &mut VariableStore) -> Result<Vec<String>> {
        let done = self.change(store).or_bad_input()?;
        warn_if_unchecked(store);
        Ok(done)
    }

    fn change(&self, store: &mut VariableStore) -> Result<Vec<String>> {
        let Self::Enrol { certificate, modules, strict } = self else {
            let approved = firmware::approve(store)?;
            ensure!(
                !approved.is_empty(),
                "the machine has made no request; run `sudo ksbake-boot request` in it, or give --cert"
            );
            return Ok(approved.iter().map(|what| format!("{what} is now")).collect());
        };
        if strict.is_none() {
            firmware::prepare_if_new(store)?;
        }
        let verb = if mok::enroll(store, certificate)? { "is now" } else { "was already" };
        match strict {
            Some(Shim::File(shim)) => audit::restrict_to_shim(store, certificate, shim),
            Some(Shim::Of(image)) => audit::restrict_to_image(store, certificate, image, None),
            None => Ok(()),
        }
        .context("--strict")?;
        let mut done = vec![format!("{} {verb}", firmware::identify(certificate))];
        if let Some(modules) = modules {
            firmware::enroll_for_modules(store, modules)?;
            done.push(format!("{} is now", firmware::identify(modules)));
        }
        Ok(done)
    }
}

fn warn_if_unchecked(store: &VariableStore) {
    if !variables::secure_boot(store) {
        ui::warn(
            "Secure Boot is off in these variables, so nothing is checked; start from the host's template, by leaving \
             out --vars, or add --strict",
        );
    } else if variables::shim_variable(store, "MokSBState").is_some_and(|state| state.data == [1]) {
        ui::warn(
            "MokSBState turns shim's Secure Boot checks off; run `mokutil --enable-validation` in the machine",
        );
    }
}
