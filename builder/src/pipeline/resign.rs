//! Signs a finished image with another key. Only its ESP changes, as nothing else in it depends on the key.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fs_err as fs;
use ksbake_signing::{Certificate, KeyPair, PcrPolicy, Signer, VariableStore, authenticode};
use ksbake_uki::pe::Pe;

use super::delivery::{self, Delivery};
use super::summary::Outline;
use super::{BuildResult, Output, spdx};
use crate::audit::{self, SignedPrograms};
use crate::doctor;
use crate::error::bad_input;
use crate::firmware::{self, Firmware, StoreFile};
use crate::formats::checksum::ListedFile;
use crate::formats::esp::{self, Description};
use crate::host::ui::StageTimes;
use crate::host::{interrupt, namespace, ui};
use crate::image::{Changes, Download, Files, Image, Part, Source, Strictness, parse_name};
use crate::keys::{KeyChoice, PcrChoice, read_passphrases};
use crate::vm::{self, Expectations};
use rustix::fs::Mode;

pub(crate) struct Resign<'a> {
    pub(crate) source: Source<'a>,
    pub(crate) key: KeyChoice,
    /// The signer of the PCR policy. Without one, `key` signs that too.
    pub(crate) pcr_key: Option<&'a Path>,
    /// The files with the LUKS passphrases for the smoke test.
    pub(crate) passphrase_files: &'a [PathBuf],
    /// The checks and units that may fail in the smoke test.
    pub(crate) waived: &'a [String],
}

/// An image that has been verified, with all that signing its copy takes.
struct Signing<'a> {
    download: Download<'a>,
    /// The certificate that the image came with.
    old_certificate: Certificate,
    strictness: Strictness,
    /// The outputs of the image's build that do not depend on the key, and so are carried over.
    records: Vec<(Part, PathBuf)>,
    key: KeyPair,
    pcr_policy: Option<PcrPolicy>,
    firmware: Firmware,
}

impl<'a> Resign<'a> {
    /// Signs, tests and publishes a copy of the image. `result` is filled in for `--json`, even after a failure.
    pub(crate) fn run(&self, delivery: &Delivery, result: &mut BuildResult) -> Result<()> {
        delivery.check_junit_path()?;
        let disk = self.source.disk;
        let name = &parse_name(&disk.file_stem().unwrap_or_default().to_string_lossy())
            .map_err(|rule| bad_input!("{} cannot name the outputs: {rule}", disk.display()))?;
        let signing = self.prepare(delivery)?;
        let Download { image, contents, .. } = &signing.download;
        let mut expected = Expectations {
            passphrases: read_passphrases(self.passphrase_files)?,
            waived: self.waived.into(),
            may_have_cloud_init: !contents.lacks_cloud_init(),
            ..Default::default()
        };
        expected
            .passphrases
            .extend(contents.public_passphrase().filter(|_| self.passphrase_files.is_empty()));
        let system = image.system()?;
        let mut inputs =
            Vec::from([Part::Disk, Part::Variables].map(|part| image.files.path(part)));
        inputs.push(Files::beside(disk).path(Part::Certificate));
        inputs.extend(self.source.cert.1.into_iter().chain(self.pcr_key).map(Path::to_owned));
        let umask = rustix::process::umask(Mode::from_raw_mode(0o022));
        let output = delivery.claim(name, umask, &self.key, &inputs, None)?;

        ui::log::open(&output.staged(Part::Log))?;
        let made = signing.make(&output, &delivery.times).and_then(|()| {
            result.outputs =
                delivery.write_checksums(&output, |copy| signing.copy_records(copy, &output))?;
            delivery.test(&output, contents.arch, &expected, result)
        });
        if let Err(error) = made {
            return Err(delivery::fail(output, result, error, || Ok(())));
        }
        let (system, arch, firmware) = (system.as_ref(), contents.arch, &signing.firmware);
        delivery.publish(
            output,
            &Outline { name, system, arch, disk: contents.size, firmware },
            result,
        )
    }

    fn prepare(&self, delivery: &Delivery) -> Result<Signing<'a>> {
        if delivery.test {
            // As for `ksbake test`, this must happen while the process has a single thread.
            let _ = namespace::enter();
        }
        interrupt::install()?;
        let stage = delivery.times.start("input");
        let (download, disk) = (Download::open(self.source)?, self.source.disk);
        let unfit = |cause: &str| bad_input!("{} {cause}", disk.display());
        if !download.contents.is_built_by_ksbake {
            return Err(unfit("was not built by ksbake; `ksbake sign` signs single programs"));
        } else if vm::disk_format(disk)? != "qcow2" {
            return Err(unfit("is a raw disk; convert it with `qemu-img convert -c -O qcow2`"));
        } else if delivery.test {
            doctor::preflight_test(download.contents.arch)?;
        }
        let old_certificate = download
            .certificate()?
            .ok_or_else(|| unfit("has no certificate; give --image-cert"))?;
        let mut records = Vec::new();
        for part in Part::between(Part::Lock, Part::ScanResults) {
            match download.verified(part)? {
                Some(path) => records.push((part, path)),
                None if part >= Part::ScanReport => {}
                None => {
                    let path = download.image.files.path(part);
                    ui::note(format!("there is no {}, so the outputs lack it too", path.display()));
                }
            }
        }
        let strictness = download.strictness(false)?;
        drop(stage);
        let policy = |key| PcrChoice::for_initrd().policy(key, &self.key.unlock);
        Ok(Signing {
            key: self.key.load_outside(delivery.folder)?,
            pcr_policy: self.pcr_key.map(policy).transpose()?,
            firmware: Firmware::find(download.contents.arch)?,
            download,
            old_certificate,
            strictness,
            records,
        })
    }
}

impl Signing<'_> {
    fn make(&self, output: &Output, times: &StageTimes) -> Result<()> {
        let Download { image, contents, .. } = &self.download;
        let (certificate, strict) = (self.key.certificate(), self.strictness.is_strict);
        let stage = times.start("audit");
        stage.step(format!(
            "checking the image against {}",
            firmware::identify(&self.old_certificate)
        ));
        let (old_variables, old) = self
            .audit(image, &self.old_certificate, self.strictness.published_variables.as_ref())
            .with_context(|| {
                format!("{} fails its audit, so nothing was signed", image.path().display())
            })?;
        drop(stage);

        let stage = times.start("signing");
        let mut changes = Changes::default();
        for (path, signed) in old.files.iter().map(|(path, _)| path).zip(self.sign(&old)?) {
            stage.step(format!("signed {}", ui::printable(path)));
            changes.files.push((path.clone(), Some(signed)));
        }
        changes.files.push((esp::CERTIFICATE.into(), Some(certificate.der().into())));
        if let Some(old) = contents.description.clone().filter(|old| old.strict != strict) {
            let text = serde_json::to_vec(&Description { strict, ..old })?;
            changes.files.push((Description::PATH.into(), Some(text)));
        }
        drop(stage);

        let _stage = times.start("qcow2");
        let copy = output.staged(Part::Disk);
        // Unlike `fs::copy`, this does not give the copy the mode of a read-only image.
        std::io::copy(
            fs::File::open(image.path())?.file_mut(),
            fs::File::create(&copy)?.file_mut(),
        )
        .with_context(|| format!("cannot write {}", copy.display()))?;
        interrupt::check()?;
        changes.apply(&copy, old.partition)?;
        let (mut variables, new) = self
            .audit(
                &Image::open(output.staging.clone(), false)?,
                certificate,
                Some(&old_variables.store),
            )
            .context("the signed copy fails its audit")?;
        ensure!(
            new.files.len() == old.files.len(),
            "the signed copy has other programs than the image"
        );
        if let Some(modules) = &contents.module_certificate {
            firmware::enroll_for_modules(&mut variables.store, modules)?;
            fs::write(output.staged(Part::ModuleCertificate), modules.der())?;
        }
        fs::write(output.staged(Part::Uki), &new.files[new.default_uki].1)?;
        fs::write(output.staged(Part::Certificate), certificate.der())?;
        Ok(fs::write(output.staged(Part::Variables), variables.contents()?)?)
    }

    /// Makes firmware variables for `certificate`, and audits `image` under them.
    fn audit(
        &self,
        image: &Image,
        certificate: &Certificate,
        published: Option<&VariableStore>,
    ) -> Result<(StoreFile, SignedPrograms)> {
        let mut variables = self.firmware.enrolled_store(certificate)?;
        if self.strictness.is_strict {
            audit::restrict_to_image(&mut variables.store, certificate, image, published)?;
        }
        let programs = SignedPrograms::of(image, &variables.store, certificate)?;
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
        for (part, path) in &self.records {
            let mut bytes = fs::read(path)?;
            if *part == Part::BillOfMaterials {
                let text = spdx::for_copy(&bytes, image);
                bytes = text.with_context(|| format!("cannot update {}", path.display()))?.into();
            }
            fs::write(output.staged(*part), bytes)?;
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
