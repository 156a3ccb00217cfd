//! The whole pipeline: from a plan to a tested image in the output folder.

mod expectations;
mod output;
mod result;
mod summary;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use ksbake_signing::Signer;

pub(crate) use self::output::Output;
pub(crate) use self::result::BuildResult;
use crate::cache::Cache;
use crate::disk::{self, Compression};
use crate::firmware::{self, Firmware};
use crate::host::{beside, epoch, interrupt};
use crate::plan::Plan;
use crate::release::checksum::{self, Listed};
use crate::release::lock::{Lock, Package};
use crate::release::spdx;
use crate::rootfs::{self, Installer};
use crate::ui::{self, Stage};
use crate::units::Size;
use crate::{boot, vm};

/// What a build works with besides its plan.
pub(crate) struct Build<'a> {
    pub(crate) keys: boot::Keys,
    /// Whether the variables are to admit nothing but this image's chain.
    pub(crate) strict: bool,
    pub(crate) firmware: Firmware,
    pub(crate) cache: Cache,
    pub(crate) lock: Option<&'a Lock>,
    pub(crate) gpg_key: Option<&'a str>,
    pub(crate) installer: Installer,
    pub(crate) tools: Option<&'a Path>,
    pub(crate) compression: Compression,
    pub(crate) test: bool,
    pub(crate) junit: Option<&'a Path>,
}

impl Build<'_> {
    /// `result` gets what there is to tell, also of a failure.
    pub(crate) fn run(
        mut self,
        mut plan: Plan,
        output: Output,
        result: &mut BuildResult,
    ) -> Result<()> {
        ui::log::open(&output.staged(".log"))?;
        let made = self.make(&mut plan, &output).and_then(|(size, packages)| {
            result.outputs = self.describe(&plan, packages, &output)?;
            Ok(size)
        });
        let size = match made.and_then(|size| self.test(&plan, &output, result).map(|()| size)) {
            Ok(size) => size,
            Err(error) => return Err(self.fail(&plan, output, result, error)),
        };
        summary::stage_times();
        let image = output.publish()?;
        result.folder = image.parent().map(|folder| folder.display().to_string());
        ui::print(&summary::outcome(&plan, &image, size, &self.firmware, self.test)?)
    }

    /// Writes the image and its side files, and returns the size of the disk and the packages.
    fn make(&mut self, plan: &mut Plan, output: &Output) -> Result<(Size, Vec<Package>)> {
        let certificate = self.keys.secure_boot.certificate();
        fs::write(output.staged(".cer"), certificate.der())?;
        let mut variables = self.firmware.enrolled_store(certificate)?;

        let work = self.cache.work_folder()?;
        let table = self.installer.show_layout(&plan.layout)?;
        let (cache, installer, tools) = (&self.cache, &self.installer, self.tools);
        let system = rootfs::build(
            plan,
            &rootfs::Host { cache, work: work.path(), tools, installer, lock: self.lock },
        )?;
        let left = disk::read_table(&installer.disk()).unwrap_or_default();
        for remark in plan.layout.follow_scripts(&table, left.as_ref()) {
            ui::warn(remark);
        }

        let bios = boot::install(plan, &system, &self.keys, cache, &output.staged(".efi"))?;
        if self.strict {
            firmware::restrict(
                &mut variables.store,
                certificate,
                &system.tree.read(&system.boot_files.shim)?,
                Some(&system.tree.read(&system.boot_files.mok_manager)?),
            )
            .context("--strict")?;
        }
        fs::write(output.staged(".vars.fd"), variables.contents()?)?;
        let labels = &system.label()?;
        epoch::clamp(system.tree.root())?;
        let options = disk::Options { tools, work: work.path(), bios: &bios, labels };
        let disk = disk::make(&plan.layout, &system.tree, &options)?;
        // Removing waits for the host's disk, and compressing for its cores.
        let discard = || {
            let packages = system.discard();
            cache.clear_work().map(|_| packages)
        };
        let write = || {
            let size = disk.write(self.compression, &output.staged(".qcow2"))?;
            // The wait for the removal counts as clean-up.
            Ok((size, Stage::start("clean-up")))
        };
        let (packages, (size, _stage)) = beside(discard, write)?;
        drop((disk, work));
        Ok((size, packages))
    }

    /// Writes the lock file, the bill of materials and the checksums. Returns all outputs but the logs.
    fn describe(
        &self,
        plan: &Plan,
        packages: Vec<Package>,
        output: &Output,
    ) -> Result<Vec<Listed>> {
        let _stage = Stage::start("checksums");
        let list = |end| Listed::of(&output.staged(end));
        let mut files = vec![list(".qcow2")?];
        fs::write(output.staged(".spdx.json"), spdx::document(plan, &files[0], &packages)?)?;
        let lock = Lock::new(plan, packages);
        self.lock.iter().for_each(|earlier| earlier.compare_tools(&lock));
        fs::write(output.staged(".lock"), serde_json::to_string_pretty(&lock)? + "\n")?;

        for end in [".efi", ".cer", ".vars.fd", ".lock", ".spdx.json"] {
            files.push(list(end)?);
        }
        let text = checksum::text(&files);
        fs::write(
            output.staged("-CHECKSUM"),
            self.gpg_key.map_or(Ok(text.clone()), |key| checksum::sign(&text, key))?,
        )?;
        files.push(list("-CHECKSUM")?);
        Ok(files)
    }

    fn test(&self, plan: &Plan, output: &Output, result: &mut BuildResult) -> Result<()> {
        if !self.test {
            return Ok(());
        }
        let subject = vm::Subject::beside(&output.staged(".qcow2"));
        let options = vm::Options { log_prefix: Some(output.staged_stem()), ..Default::default() };
        let stage = Stage::start("smoke test");
        let report = vm::smoke_test(&subject, &expectations::of(plan), &options, &stage)
            .context("cannot run the smoke test")?;
        drop(stage);
        result.test.insert(report).publish(self.junit)
    }

    /// Cleans up after `error`. What helps to find its cause is kept: the logs, and the image if it is whole.
    fn fail(
        &self,
        plan: &Plan,
        output: Output,
        result: &mut BuildResult,
        error: anyhow::Error,
    ) -> anyhow::Error {
        if interrupt::check().is_err() {
            return anyhow::anyhow!("interrupted");
        }
        ui::log::line(&format!("error: {error:#}"));
        if let Err(second) = self.installer.run_on_error(&plan.scripts) {
            ui::warn(format!("{second:#}"));
        }
        let whole = !result.outputs.is_empty();
        let kept = if whole { "the image and its logs are" } else { "the full log is" };
        match output.keep_as_failed(whole) {
            Ok(folder) => ui::note(format!(
                "{kept} in {}",
                result.folder.insert(folder.display().to_string())
            )),
            Err(second) => ui::warn(format!("cannot keep the log: {second:#}")),
        }
        error
    }
}
