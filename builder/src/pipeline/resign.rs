//! Signs a finished image with another key. Only its ESP changes, as nothing else in it depends on the key.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fs_err as fs;
use ksbake_kickstarts::Secret;
use ksbake_signing::{Certificate, KeyPair, PcrPolicy, Signer, VariableStore, authenticode};
use ksbake_uki::pe::Pe;

use super::delivery::{self, Delivery};
use super::summary::Outline;
use super::{BuildResult, Output, spdx};
use crate::audit::{self, Changes, Contents, SignedPrograms};
use crate::error::bad_input;
use crate::firmware::{self, StoreFile};
use crate::formats::checksum::ListedFile;
use crate::formats::esp::{self, Description};
use crate::host::{interrupt, ui};
use crate::keys::PcrChoice;
use crate::vm::Expectations;

const BILL_OF_MATERIALS: &str = ".spdx.json";

pub(crate) struct Resign<'a> {
    pub(crate) image: &'a Path,
    pub(crate) name: &'a str,
    pub(crate) contents: Contents,
    /// The certificate that the image came with.
    pub(crate) old_certificate: Certificate,
    /// The firmware variables that came with the image.
    pub(crate) published_variables: Option<VariableStore>,
    /// The suffix and the path of each of [`Self::RECORDS`] that came with the image.
    pub(crate) records: Vec<(&'static str, PathBuf)>,
    pub(crate) key: KeyPair,
    /// The signer of the PCR policy. Without one, `key` signs that too.
    pub(crate) pcr_policy: Option<PcrPolicy>,
    pub(crate) strict: bool,
    /// The LUKS passphrases for the smoke test.
    pub(crate) passphrases: Vec<Secret>,
    /// The checks and units that may fail in the smoke test.
    pub(crate) waived: Vec<String>,
    pub(crate) delivery: Delivery<'a>,
}

impl Resign<'_> {
    /// The suffixes of a build's outputs that do not depend on the key, and so are carried over.
    pub(crate) const RECORDS: [&'static str; 4] =
        [".lock", BILL_OF_MATERIALS, ".oscap.html", ".oscap.xml"];

    /// Signs, tests and publishes a copy of the image. `result` is filled in for `--json`, even after a failure.
    pub(crate) fn run(self, output: Output, result: &mut BuildResult) -> Result<()> {
        ui::log::open(&output.staged(".log"))?;
        let arch = self.contents.arch;
        let made = self.make(&output).and_then(|()| {
            result.outputs = self
                .delivery
                .write_checksums(&output, |image| self.copy_records(image, &output))?;
            let expected = Expectations {
                passphrases: self.passphrases.clone(),
                waived: self.waived.clone(),
                ..Default::default()
            };
            self.delivery.test(&output, arch, expected, result)
        });
        if let Err(error) = made {
            return Err(delivery::fail(output, result, error, || Ok(())));
        }
        let system = audit::system_of(self.image);
        let outline =
            Outline { name: self.name, system: system.as_ref(), arch, disk: self.contents.size };
        self.delivery.publish(output, &outline, result)
    }

    fn make(&self, output: &Output) -> Result<()> {
        let (times, certificate) = (&self.delivery.times, self.key.certificate());
        let stage = times.start("audit");
        stage.step(format!(
            "checking the image against {}",
            firmware::identify(&self.old_certificate)
        ));
        let (old_variables, old) = self
            .audit(self.image, &self.old_certificate, self.published_variables.as_ref())
            .with_context(|| {
                format!("{} fails its audit, so nothing was signed", self.image.display())
            })?;
        drop(stage);

        let stage = times.start("signing");
        let mut changes = Changes::default();
        for (path, signed) in old.files.iter().map(|(path, _)| path).zip(self.sign(&old)?) {
            stage.step(format!("signed {}", ui::printable(path)));
            changes.files.push((path.clone(), Some(signed)));
        }
        changes.files.push((esp::CERTIFICATE.into(), Some(certificate.der().into())));
        if let Some(old) = self.contents.description.filter(|old| old.strict != self.strict) {
            let text = serde_json::to_vec(&Description { strict: self.strict, ..old })?;
            changes.files.push((Description::PATH.into(), Some(text)));
        }
        drop(stage);

        let _stage = times.start("qcow2");
        let copy = output.staged(".qcow2");
        // Unlike `fs::copy`, this does not give the copy the mode of a read-only image.
        std::io::copy(fs::File::open(self.image)?.file_mut(), fs::File::create(&copy)?.file_mut())
            .with_context(|| format!("cannot write {}", copy.display()))?;
        interrupt::check()?;
        changes.apply(&copy, old.partition)?;
        let (mut variables, new) = self
            .audit(&copy, certificate, Some(&old_variables.store))
            .context("the signed copy fails its audit")?;
        ensure!(
            new.files.len() == old.files.len(),
            "the signed copy has other programs than the image"
        );
        if let Some(modules) = &self.contents.module_certificate {
            firmware::enroll_for_modules(&mut variables.store, modules)?;
            fs::write(output.staged(".modules.cer"), modules.der())?;
        }
        fs::write(output.staged(".efi"), &new.files[new.default_uki].1)?;
        fs::write(output.staged(".cer"), certificate.der())?;
        Ok(fs::write(output.staged(".vars.fd"), variables.contents()?)?)
    }

    /// Makes firmware variables for `certificate`, and audits `image` under them.
    fn audit(
        &self,
        image: &Path,
        certificate: &Certificate,
        published: Option<&VariableStore>,
    ) -> Result<(StoreFile, SignedPrograms)> {
        let mut variables = self.delivery.firmware.enrolled_store(certificate)?;
        if self.strict {
            audit::restrict_to_image(&mut variables.store, certificate, image, published)?;
        }
        let subject =
            audit::Subject { image, follow_backing: false, store: &variables.store, smbios: "" };
        let programs = subject.programs_signed_by(certificate)?;
        Ok((variables, programs))
    }

    /// Returns each of the `programs` with the new key's signature in place of all that it had.
    fn sign(&self, programs: &SignedPrograms) -> Result<Vec<Vec<u8>>> {
        let has_policy =
            |bytes: &[u8]| Pe::parse(bytes).is_ok_and(|pe| pe.section(".pcrsig").is_some());
        match (programs.files.iter().any(|(_, bytes)| has_policy(bytes)), &self.pcr_policy) {
            (false, Some(_)) => {
                return Err(bad_input!(
                    "--pcr-key: the image's UKI has no PCR policy, and its initrd may be unable to use one; \
                     leave the option out, or build the image with a --pcr-key"
                ));
            }
            (true, None) => {
                ui::note("the key signs the UKI's PCR policy too; --pcr-key names another for that")
            }
            _ => {}
        }
        let own_policy = PcrChoice::for_initrd().policy_of(&self.key)?;
        let policy = self.pcr_policy.as_ref().unwrap_or(&own_policy);
        let sign = |bytes: &[u8]| -> Result<Vec<u8>> {
            let mut signed = Vec::new();
            if has_policy(bytes) {
                let public_key = policy.key().public_key_pem()?;
                let uki = ksbake_uki::replace_pcr_policy(bytes, &public_key, policy)?;
                authenticode::sign_image(&uki, &self.key, &mut signed)?;
            } else {
                authenticode::sign(&without_signatures(bytes)?, &self.key, &mut signed)?;
            }
            Ok(signed)
        };
        programs
            .files
            .iter()
            .map(|(path, bytes)| sign(bytes).with_context(|| format!("cannot sign {path:?}")))
            .collect()
    }

    fn copy_records(&self, image: &ListedFile, output: &Output) -> Result<()> {
        for (suffix, path) in &self.records {
            let mut bytes = fs::read(path)?;
            if *suffix == BILL_OF_MATERIALS {
                let text = spdx::for_copy(&bytes, image);
                bytes = text.with_context(|| format!("cannot update {}", path.display()))?.into();
            }
            fs::write(output.staged(suffix), bytes)?;
        }
        Ok(())
    }
}

fn without_signatures(program: &[u8]) -> Result<Vec<u8>> {
    let pe = Pe::parse(program)?;
    let (body, _) = pe.split_certificates()?;
    let headers = pe.headers().with_certificate_table(0..0)?;
    Ok([&headers, &body[headers.len()..]].concat())
}
