//! The disk stage, which makes each volume as a sparse file and streams them all into one qcow2 file. No raw disk is
//! ever written.

mod bios;
mod device;
mod earlier;
mod file_systems;
mod image;
mod luks;
mod lvm;
#[cfg(test)]
mod tests;
mod thin;
mod tools;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::device::Device;
pub(crate) use self::earlier::EarlierImage;
use self::file_systems::Contents;
pub(crate) use self::file_systems::{lack_for_folder_filling, mkfs_program};
use self::tools::Tools;
use crate::error::bad_input;
use crate::formats::lock::ToolVersions;
use crate::formats::qcow2::Compression;
use crate::host::ui::{Stage, StageTimes};
use crate::host::{Epoch, Tree};
use crate::plan::storage::{Content, Extent, Geometry, Layout, Place, Volume, VolumeGroup};
use crate::size::Size;
use crate::stages::boot::BiosLoader;
use crate::stages::rootfs::Labels;

pub(crate) struct Options<'a> {
    /// A root tree that may have newer programs than the host and the image.
    pub(crate) tools: Option<&'a Path>,
    /// A folder for the volumes' files.
    pub(crate) work: &'a Path,
    pub(crate) bios: Option<&'a BiosLoader>,
    /// The SELinux labels that could not be set on the tree's files.
    pub(crate) labels: &'a Labels,
    pub(crate) times: &'a StageTimes,
}

/// A finished disk. Its data lies in the work folder, so it no longer needs the tree.
pub(crate) struct Disk {
    device: Device,
    /// The versions of the programs that made the volumes.
    pub(crate) tool_versions: ToolVersions,
}

impl Disk {
    /// Writes the image `output`, and returns the size of its disk.
    pub(crate) fn write(
        &self,
        compression: Compression,
        earlier: Option<&EarlierImage>,
        output: &Path,
        stage: &Stage,
    ) -> Result<Size> {
        let size = Size::from_bytes(self.device.size());
        stage.step(format!("writing a disk of {size}"));
        let progress = |done, total| stage.progress(done, total);
        image::write(&self.device, compression, earlier, output, progress)
            .with_context(|| format!("cannot write {}", output.display()))?;
        Ok(size)
    }
}

pub(crate) fn make(layout: &Layout, tree: &Tree, options: &Options) -> Result<Disk> {
    let stage = options.times.start("volumes");
    let contents = Contents::split(layout, tree, options.labels, &options.work.join("contents"))?;
    let geometry = layout
        .geometry(&|file_system| contents.needs(file_system))
        .map_err(|misfit| bad_input!("{}; {}", misfit.message, misfit.help))?;
    let tools = Tools::new(options.tools, tree);
    let maker =
        Maker { layout, geometry: &geometry, contents, epoch: tree.epoch(), tools, options, stage };
    let device = maker.disk()?;
    Ok(Disk { device, tool_versions: maker.tools.into_versions() })
}

struct Maker<'a> {
    layout: &'a Layout,
    geometry: &'a Geometry,
    contents: Contents,
    epoch: Epoch,
    tools: Tools,
    options: &'a Options<'a>,
    stage: Stage,
}

impl Maker<'_> {
    fn disk(&self) -> Result<Device> {
        let work = self.options.work;
        let table = tempfile::tempfile_in(work)
            .with_context(|| format!("cannot create a file in {}", work.display()))?;
        self.layout.partition_table(self.geometry).write(&table)?;
        let mut disk = Device::from_file(table, &[])?;
        let mut members = lvm::Members::new(self.layout, self.geometry);
        for (group, sizes) in self.layout.volume_groups.iter().zip(&self.geometry.volume_groups) {
            members.fill(group, self.logical_volumes(group, sizes)?)?;
        }
        for (partition, extent) in self.layout.partitions.iter().zip(&self.geometry.partitions) {
            let device = match partition.volume.content {
                Content::BiosBoot => self.grub(partition.number, *extent, &mut disk)?,
                Content::PhysicalVolume { .. } => {
                    self.encrypt(&partition.volume, members.take(partition)?)?
                }
                _ => self.volume(Place::Partition(partition), extent.size)?,
            };
            disk.place(extent.start.bytes(), device);
        }
        Ok(disk)
    }

    fn logical_volumes<'a>(
        &self,
        group: &'a VolumeGroup,
        sizes: &[Size],
    ) -> Result<Vec<lvm::Logical<'a>>> {
        let make =
            |index: usize| self.volume(Place::Logical(group, &group.volumes[index]), sizes[index]);
        let (mut volumes, mut pools) = (Vec::new(), Vec::new());
        for (index, logical) in group.volumes_in(None) {
            let Some(settings) = logical.thin_pool() else {
                let name = logical.name.clone();
                volumes.push(lvm::Logical::linear(name, &logical.uuid, true, make(index)?));
                continue;
            };
            let thin =
                group.volumes_in(Some(&logical.name)).map(|(index, thin)| Ok((thin, make(index)?)));
            let pool = thin::Pool { group, logical, settings, size: sizes[index] };
            let thin = thin.collect::<Result<_>>()?;
            volumes.extend(pool.make(thin, &self.tools, self.options.work)?);
            pools.push(pool);
        }
        volumes
            .extend(pools.iter().max_by_key(|pool| pool.metadata_bytes()).map(thin::Pool::spare));
        Ok(volumes)
    }

    fn grub(&self, number: u32, extent: Extent, disk: &mut Device) -> Result<Device> {
        let Extent { start, size } = extent;
        let (boot_code, core) =
            bios::point_at(self.options.bios.context("GRUB was not made")?, start)?;
        ensure!(
            core.len() as u64 <= size.bytes(),
            "GRUB does not fit into partition {number}; give it 1 MiB"
        );
        disk.put(0, boot_code);
        let mut device = Device::blank(size.bytes());
        device.put(0, core);
        Ok(device)
    }

    fn volume(&self, place: Place, size: Size) -> Result<Device> {
        let volume = place.volume();
        let inner = size.saturating_sub(volume.header());
        let Some(file_system) = volume.file_system() else {
            return self.encrypt(volume, Device::blank(inner.bytes()));
        };
        self.stage.step(format!("making {} on {}", file_system.kind, place.describe()));
        let job = file_systems::Job {
            file_system,
            size: inner,
            encrypted: !self.layout.encryption_of(place).is_empty(),
            epoch: self.epoch,
            tools: &self.tools,
            contents: &self.contents,
            work: self.options.work,
        };
        let needs = self.contents.needs(file_system) + volume.header();
        match job.make() {
            Ok(device) => self.encrypt(volume, device),
            Err(error) if error.is::<file_systems::Full>() => Err(bad_input!(
                "{} has {size}, which its contents do not fit into; it needs --size={}, or --grow",
                place.describe(),
                needs.mib().max(size.mib() + size.mib() / 4)
            )),
            Err(error) => Err(error.context(format!("cannot make {}", place.describe()))),
        }
    }

    fn encrypt(&self, volume: &Volume, plain: Device) -> Result<Device> {
        let Some(luks) = &volume.luks else { return Ok(plain) };
        self.stage.step("encrypting");
        luks::encrypt(luks, &plain, &self.tools, self.options.work).context("cannot encrypt")
    }
}
