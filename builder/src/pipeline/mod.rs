//! The whole pipeline: from a plan to a tested image in the output folder.

mod delivery;
mod expectations;
mod licence;
pub(crate) mod lock;
mod output;
mod resign;
mod result;
mod spdx;
mod summary;

use std::path::Path;

use anyhow::{Context, Result};
use fs_err as fs;
use ksbake_signing::Signer;

pub(crate) use self::delivery::Delivery;
pub(crate) use self::output::Output;
pub(crate) use self::resign::Resign;
pub(crate) use self::result::BuildResult;
use self::summary::Outline;
use crate::firmware;
use crate::formats::checksum::ListedFile;
use crate::formats::lock::Lock;
use crate::formats::qcow2::Compression;
use crate::host::cache::Cache;
use crate::host::{Emulator, in_parallel, ui};
use crate::plan::Plan;
use crate::size::Size;
use crate::stages::rootfs::{self, ScriptRunner};
use crate::stages::{boot, disk};

/// The inputs and settings of a build, other than its plan.
pub(crate) struct Build<'a> {
    pub(crate) keys: boot::Keys,
    /// What runs the image's programs, if they are for another architecture than the host's.
    pub(crate) emulator: Option<Emulator>,
    pub(crate) cache: Cache,
    pub(crate) lock: Option<&'a Lock>,
    pub(crate) scripts: ScriptRunner,
    /// The digest of the folder of `--files`.
    pub(crate) files_sha256: Option<String>,
    pub(crate) tools: Option<&'a Path>,
    pub(crate) compression: Compression,
    pub(crate) delivery: Delivery<'a>,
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
            let describe = |image: &ListedFile| self.describe(plan, image, &lock, &output);
            result.outputs = self.delivery.write_checksums(&output, describe)?;
            self.delivery.test(&output, plan.target.arch, expectations::of(plan), result)?;
            Ok(size)
        });
        match made {
            Ok(disk) => self.delivery.publish(output, &Outline::of(plan, disk), result),
            Err(error) => Err(delivery::fail(output, result, error, || {
                self.scripts.run_on_error(&plan.scripts)
            })),
        }
    }

    /// Writes the image, the UKI, the certificate and the firmware variables. Returns the disk's size and the lock
    /// file.
    fn make(&mut self, plan: &Plan, output: &Output) -> Result<(Size, Lock)> {
        let certificate = self.keys.secure_boot.certificate();
        fs::write(output.staged(".cer"), certificate.der())?;
        let mut variables = self.delivery.firmware.enrolled_store(certificate)?;

        let work = self.cache.work_folder()?;
        let (cache, tools, times) = (&self.cache, self.tools, &self.delivery.times);
        let (lock, emulator) = (self.lock, self.emulator.as_ref());
        let host = rootfs::Host { cache, work: work.path(), tools, times, lock, emulator };
        let system = rootfs::build(plan, &host, &mut self.scripts)?;
        if let Some(scan) = &system.scan {
            fs::write(output.staged(".oscap.html"), &scan.report)?;
            fs::write(output.staged(".oscap.xml"), &scan.results)?;
        }

        let bios = boot::install(plan, &system, &self.keys, cache, &output.staged(".efi"), times)?;
        if let Some(modules) = &system.module_certificate {
            delivery::add_module_certificate(modules, &mut variables.store, output)?;
        }
        if plan.strict {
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
        cache.require_room()?;
        Ok((size, lock::new(plan, self.files_sha256.clone(), packages, tool_versions)))
    }

    /// Writes the bill of materials and the lock file.
    fn describe(
        &self,
        plan: &Plan,
        image: &ListedFile,
        lock: &Lock,
        output: &Output,
    ) -> Result<()> {
        fs::write(output.staged(".spdx.json"), spdx::document(plan, image, &lock.packages)?)?;
        if let Some(earlier) = self.lock {
            lock::compare_tools(earlier, lock);
        }
        Ok(fs::write(output.staged(".lock"), lock.to_text()?)?)
    }
}
