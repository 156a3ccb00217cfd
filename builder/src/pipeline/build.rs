//! Runs the stages in their order, and writes what they return to the output folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fs_err as fs;
use ksbake_signing::Signer;

use super::delivery::{self, Delivery};
use super::summary::Outline;
use super::{BuildResult, Output, expectations, lock, spdx};
use crate::firmware::{self, Firmware, StoreFile};
use crate::formats::checksum::ListedFile;
use crate::formats::lock::Lock;
use crate::formats::qcow2::Compression;
use crate::host::cache::{Cache, WorkFolder};
use crate::host::ui::StageTimes;
use crate::host::{Emulator, in_parallel, ui};
use crate::image::Part;
use crate::plan::{Plan, ScriptKind};
use crate::size::Size;
use crate::stages::boot::BiosLoader;
use crate::stages::disk::EarlierImage;
use crate::stages::rootfs::{self, RootFs, ScriptRunner};
use crate::stages::{boot, disk};
use crate::vm::Expectations;

/// The inputs and settings of a build, other than its plan.
pub(super) struct Build {
    pub(super) keys: boot::Keys,
    /// What runs the image's programs, if they are for another architecture than the host's.
    pub(super) emulator: Option<Emulator>,
    pub(super) firmware: Firmware,
    pub(super) cache: Cache,
    pub(super) lock: Option<Lock>,
    pub(super) scripts: ScriptRunner,
    /// The digest of the folder of `--files`.
    pub(super) files_sha256: Option<String>,
    pub(super) tools: Option<PathBuf>,
    pub(super) times: StageTimes,
}

/// A system that is ready to be put on a disk.
pub(super) struct Bootable {
    pub(super) system: RootFs,
    bios: Option<BiosLoader>,
    uki: Vec<u8>,
    pub(super) variables: StoreFile,
    // Fields are dropped in order, and the system lies in this folder.
    work: WorkFolder,
}

impl Build {
    /// Builds, tests and publishes the image. `result` is filled in for `--json`, even if the build fails.
    pub(super) fn run(
        mut self,
        plan: &Plan,
        compression: Compression,
        delivery: &Delivery,
        output: Output,
        result: &mut BuildResult,
    ) -> Result<()> {
        ui::log::open(&output.staged(Part::Log))?;
        let made = self.make(plan, compression, &output).and_then(|(size, lock, expected)| {
            let describe = |image: &ListedFile| self.describe(plan, image, &lock, &output);
            result.outputs = delivery.write_checksums(&output, describe)?;
            delivery.test(&output, plan.target.arch, &expected, result)?;
            Ok(size)
        });
        match made.map_err(|error| self.cache.blame_full_disk(error)) {
            Ok(disk) => {
                let (name, target, firmware) = (&plan.name, &plan.target, &self.firmware);
                let outline =
                    Outline { name, system: Some(target), arch: target.arch, disk, firmware };
                delivery.publish(output, &outline, result)
            }
            Err(error) => Err(delivery::fail(output, result, error, || {
                self.scripts.run_without_image(&plan.scripts, ScriptKind::OnError)
            })),
        }
    }

    /// Writes the image, the UKI, the certificates and the firmware variables. Returns the disk's size, the lock
    /// file, and what the smoke test must find.
    fn make(
        &mut self,
        plan: &Plan,
        compression: Compression,
        output: &Output,
    ) -> Result<(Size, Lock, Expectations)> {
        let bootable = self.make_bootable(plan)?;
        let expected = expectations::of(plan, &bootable.system);
        fs::write(output.staged(Part::Certificate), self.keys.secure_boot.certificate().der())?;
        fs::write(output.staged(Part::Uki), &bootable.uki)?;
        fs::write(output.staged(Part::Variables), bootable.variables.contents()?)?;
        if let Some(certificate) = &bootable.system.module_certificate {
            fs::write(output.staged(Part::ModuleCertificate), certificate.der())?;
        }
        if let Some(scan) = &bootable.system.scan {
            fs::write(output.staged(Part::ScanReport), &scan.report)?;
            fs::write(output.staged(Part::ScanResults), &scan.results)?;
        }
        // A reproducible image takes nothing from an earlier one, whose compressor may have been another.
        let earlier = (compression != Compression::None && !plan.epoch.is_set())
            .then(|| EarlierImage::open(&self.cache, &output.published().disk, compression))
            .transpose()?;
        let disk = &output.staging.disk;
        let (size, lock) = self.write_image(plan, bootable, compression, earlier.as_ref(), disk)?;
        Ok((size, lock, expected))
    }

    pub(super) fn make_bootable(&mut self, plan: &Plan) -> Result<Bootable> {
        let certificate = self.keys.secure_boot.certificate();
        let mut variables = self.firmware.enrolled_store(certificate)?;

        let work = self.cache.work_folder()?;
        let (cache, tools, times) = (&self.cache, self.tools.as_deref(), &self.times);
        let (lock, emulator) = (self.lock.as_ref(), self.emulator.as_ref());
        let host = rootfs::Host { cache, work: work.path(), tools, times, lock, emulator };
        let system = rootfs::build(plan, &host, &mut self.scripts)?;
        let (uki, bios) = boot::install(plan, &system, &self.keys, cache, times)?;
        if let Some(modules) = &system.module_certificate {
            firmware::enroll_for_modules(&mut variables.store, modules)?;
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
        Ok(Bootable { system, bios, uki, variables, work })
    }

    /// Writes the qcow2 file `image`. Returns the disk's size and the lock file.
    pub(super) fn write_image(
        &self,
        plan: &Plan,
        bootable: Bootable,
        compression: Compression,
        earlier: Option<&EarlierImage>,
        image: &Path,
    ) -> Result<(Size, Lock)> {
        let (cache, tools, times) = (&self.cache, self.tools.as_deref(), &self.times);
        let (work, bios) = (bootable.work.path(), bootable.bios.as_ref());
        let system = bootable.system;
        let labels = &system.label(times)?;
        plan.epoch.clamp(system.tree.root())?;
        let options = disk::Options { tools, work, bios, labels, times };
        let disk = disk::make(&system.layout, &system.tree, &options)?;
        let mut tool_versions = system.tool_versions.clone();
        tool_versions.extend(disk.tool_versions.clone());
        // Deleting the tree is disk-bound and compression is CPU-bound, so they run together.
        let discard = || {
            let packages = system.discard();
            cache.clear_work().map(|_| packages)
        };
        let write = || {
            let size = disk.write(compression, earlier, image, &times.start("qcow2"))?;
            // Any time spent waiting for the tree's deletion is reported as the clean-up stage.
            Ok((size, times.start("clean-up")))
        };
        let (packages, (size, _stage)) = in_parallel(discard, write)?;
        drop((disk, bootable.work));
        // The index of the new image has replaced the earlier one's.
        cache.clear_work()?;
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
        fs::write(
            output.staged(Part::BillOfMaterials),
            spdx::document(plan, image, &lock.packages)?,
        )?;
        if let Some(earlier) = &self.lock {
            lock::compare_tools(earlier, lock);
        }
        Ok(fs::write(output.staged(Part::Lock), lock.to_text()?)?)
    }
}
