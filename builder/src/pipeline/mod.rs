//! The whole pipeline: from a plan to a tested image in the output folder.

mod expectations;
mod licence;
pub(crate) mod lock;
mod output;
mod result;
mod spdx;
mod summary;

use std::path::Path;

use anyhow::{Context, Result};
use fs_err as fs;
use ksbake_signing::Signer;

pub(crate) use self::output::Output;
pub(crate) use self::result::BuildResult;
use crate::firmware::{self, Firmware};
use crate::formats::checksum::{self, ListedFile};
use crate::formats::lock::Lock;
use crate::formats::qcow2::Compression;
use crate::host::cache::{self, Cache};
use crate::host::ui::{self, StageTimes, Stream};
use crate::host::{Emulator, gpg, in_parallel, interrupt};
use crate::plan::Plan;
use crate::size::Size;
use crate::stages::rootfs::{self, ScriptRunner};
use crate::stages::{boot, disk};
use crate::vm;

/// The inputs and settings of a build, other than its plan.
pub(crate) struct Build<'a> {
    pub(crate) keys: boot::Keys,
    /// Whether the firmware variables must allow only this image's boot chain.
    pub(crate) strict: bool,
    pub(crate) firmware: Firmware,
    /// What runs the image's programs, if they are for another architecture than the host's.
    pub(crate) emulator: Option<Emulator>,
    pub(crate) cache: Cache,
    pub(crate) lock: Option<&'a Lock>,
    pub(crate) gpg_key: Option<&'a str>,
    pub(crate) scripts: ScriptRunner,
    pub(crate) tools: Option<&'a Path>,
    pub(crate) compression: Compression,
    pub(crate) test: bool,
    pub(crate) junit: Option<&'a Path>,
    pub(crate) times: StageTimes,
    /// Where the test's checks and the summary are printed.
    pub(crate) stream: Stream,
}

impl Build<'_> {
    /// Builds, tests and publishes the image. `result` is filled in for `--json`, even if the build fails.
    pub(crate) fn run(
        mut self,
        plan: &Plan,
        output: Output,
        result: &mut BuildResult,
    ) -> Result<()> {
        ui::log::open(&output.staged(".log"))?;
        let made = self.make(plan, &output).and_then(|(size, lock)| {
            result.outputs = self.describe(plan, &lock, &output)?;
            Ok(size)
        });
        let size = match made.and_then(|size| self.test(plan, &output, result).map(|()| size)) {
            Ok(size) => size,
            Err(error) => return Err(self.fail(plan, output, result, error)),
        };
        summary::stage_times(&self.times);
        let image = output.publish()?;
        result.folder = image.parent().map(|folder| folder.display().to_string());
        self.stream.print(&summary::outcome(plan, &image, size, &self.firmware, self.test)?)
    }

    /// Writes the image, the UKI, the certificate and the firmware variables. Returns the disk's size and the lock
    /// file.
    fn make(&mut self, plan: &Plan, output: &Output) -> Result<(Size, Lock)> {
        let certificate = self.keys.secure_boot.certificate();
        fs::write(output.staged(".cer"), certificate.der())?;
        let mut variables = self.firmware.enrolled_store(certificate)?;

        let work = self.cache.work_folder()?;
        let (cache, tools, times) = (&self.cache, self.tools, &self.times);
        let (lock, emulator) = (self.lock, self.emulator.as_ref());
        let host = rootfs::Host { cache, work: work.path(), tools, times, lock, emulator };
        let system = rootfs::build(plan, &host, &mut self.scripts)?;
        if let Some(scan) = &system.scan {
            fs::write(output.staged(".oscap.html"), &scan.report)?;
            fs::write(output.staged(".oscap.xml"), &scan.results)?;
        }

        let bios = boot::install(plan, &system, &self.keys, cache, &output.staged(".efi"), times)?;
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
        let labels = &system.label(times)?;
        plan.epoch.clamp(system.tree.root())?;
        let options =
            disk::Options { tools, work: work.path(), bios: bios.as_ref(), labels, times };
        let disk = disk::make(&system.layout, &system.tree, &options)?;
        let mut tool_versions = system.tool_versions.clone();
        tool_versions.extend(disk.tool_versions.clone());
        // Deleting the tree is disk-bound and compression is CPU-bound, so they run together.
        let discard = || {
            let packages = system.discard();
            cache.clear_work().map(|_| packages)
        };
        let write = || {
            let size =
                disk.write(self.compression, &output.staged(".qcow2"), &times.start("qcow2"))?;
            // Any time spent waiting for the tree's deletion is reported as the clean-up stage.
            Ok((size, times.start("clean-up")))
        };
        let (packages, (size, _stage)) = in_parallel(discard, write)?;
        drop((disk, work));
        Ok((size, lock::new(plan, packages, tool_versions)))
    }

    /// Writes the lock file, the bill of materials and the checksums. Returns all outputs except the logs.
    fn describe(&self, plan: &Plan, lock: &Lock, output: &Output) -> Result<Vec<ListedFile>> {
        let _stage = self.times.start("checksums");
        let list = |suffix| listed(&output.staged(suffix));
        let mut files = vec![list(".qcow2")?];
        fs::write(output.staged(".spdx.json"), spdx::document(plan, &files[0], &lock.packages)?)?;
        if let Some(earlier) = self.lock {
            lock::compare_tools(earlier, lock);
        }
        fs::write(output.staged(".lock"), lock.to_text()?)?;

        for suffix in [".efi", ".cer", ".vars.fd", ".lock", ".spdx.json"] {
            files.push(list(suffix)?);
        }
        if plan.settings.oscap.is_some() {
            files.extend([list(".oscap.html")?, list(".oscap.xml")?]);
        }
        let mut text = checksum::text(&files);
        if let Some(key) = self.gpg_key {
            text = gpg::sign(&text, key)?;
        }
        fs::write(output.staged("-CHECKSUM"), text)?;
        files.push(list("-CHECKSUM")?);
        Ok(files)
    }

    fn test(&self, plan: &Plan, output: &Output, result: &mut BuildResult) -> Result<()> {
        if !self.test {
            return Ok(());
        }
        let subject = vm::Subject::of_image(&output.staged(".qcow2"));
        let options = vm::Options { log_prefix: Some(output.staged_stem()), ..Default::default() };
        let stage = self.times.start("smoke test");
        let expected = expectations::of(plan, crate::audit::may_have_cloud_init(&subject.image));
        let report = vm::smoke_test(&subject, plan.target.arch, &expected, &options, &stage)
            .context("cannot run the smoke test")?;
        drop(stage);
        result.test.insert(report).publish(self.stream, self.junit)
    }

    /// Cleans up after `error`. It keeps what helps to find the cause: the logs, and the image if it is complete.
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
        if let Err(second) = self.scripts.run_on_error(&plan.scripts) {
            ui::warn(format!("{second:#}"));
        }
        let is_complete = !result.outputs.is_empty();
        let kept = if is_complete { "the image and its logs are" } else { "the full log is" };
        match output.keep_as_failed(is_complete) {
            Ok(folder) => ui::note(format!(
                "{kept} in {}",
                result.folder.insert(folder.display().to_string())
            )),
            Err(second) => ui::warn(format!("cannot keep the log: {second:#}")),
        }
        error
    }
}

fn listed(path: &Path) -> Result<ListedFile> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    Ok(ListedFile { name, sha256: cache::file_digest(path)?, size: fs::metadata(path)?.len() })
}
