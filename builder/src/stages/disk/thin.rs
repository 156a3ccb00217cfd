//! Makes LVM's thin pools without device-mapper. We copy the chunks that hold data into the pool, and thin_restore
//! writes the pool's metadata from a list of them.

use std::path::Path;

use anyhow::{Context, Result};
use fs_err::{self as fs, File};

use super::device::Device;
use super::lvm::Logical;
use super::tools::Tools;
use crate::error::bad_input;
use crate::formats::SECTOR;
use crate::formats::lvm::{LogicalVolume, Mapping, POOL_TRANSACTION};
use crate::plan::storage::{self, ThinPool, VolumeGroup};
use crate::size::Size;

/// A planned pool, with its size.
pub(super) struct Pool<'a> {
    pub(super) group: &'a VolumeGroup,
    pub(super) logical: &'a storage::LogicalVolume,
    pub(super) settings: &'a ThinPool,
    pub(super) size: Size,
}

/// Consecutive chunks of a thin volume that hold data.
struct Run {
    first: u64,
    chunks: u64,
}

impl<'a> Pool<'a> {
    /// Returns the pool, its two hidden parts and its thin `volumes`.
    pub(super) fn make(
        &self,
        volumes: Vec<(&'a storage::LogicalVolume, Device)>,
        tools: &Tools,
        work: &Path,
    ) -> Result<Vec<Logical<'a>>> {
        let (unit, name) = (self.group.extent_size.bytes(), &self.logical.name);
        let (data, map) = self.pack(volumes.iter().map(|(_, device)| device))?;
        let metadata = self
            .restore(&map, tools, work)
            .with_context(|| format!("cannot make the thin pool {name}"))?;
        let visible = |planned: &'a storage::LogicalVolume, mapping| Logical {
            description: LogicalVolume {
                name: planned.name.clone(),
                uuid: &planned.uuid,
                is_visible: true,
                mapping,
            },
            device: None,
        };
        let [data_uuid, metadata_uuid, _] = &self.settings.hidden_uuids;
        let mapping = Mapping::Pool {
            extents: self.size.bytes() / unit,
            chunk_size: self.settings.chunk_size,
            zeroes_chunks: self.settings.zeroes_chunks(),
            profile: self.settings.profile.as_deref(),
        };
        let mut all = vec![
            visible(self.logical, mapping),
            Logical::linear(format!("{name}_tmeta"), metadata_uuid, false, metadata),
            Logical::linear(format!("{name}_tdata"), data_uuid, false, data),
        ];
        for (device, (planned, contents)) in (1..).zip(&volumes) {
            all.push(visible(
                planned,
                Mapping::Thin { extents: contents.size() / unit, pool: name, device },
            ));
        }
        Ok(all)
    }

    pub(super) fn metadata_bytes(&self) -> u64 {
        let unit = self.group.extent_size.bytes();
        self.settings.metadata_extents(self.size.bytes() / unit, unit) * unit
    }

    /// Returns the hidden volume into which LVM repairs a pool's metadata. A group has one for all its pools.
    pub(super) fn spare(&self) -> Logical<'a> {
        Logical::linear(
            "lvol0_pmspare".into(),
            &self.settings.hidden_uuids[2],
            false,
            Device::blank(self.metadata_bytes()),
        )
    }

    /// Returns the pool's data, and the XML that tells thin_restore which chunk belongs where.
    fn pack<'b>(&self, volumes: impl Iterator<Item = &'b Device>) -> Result<(Device, String)> {
        let chunk = self.settings.chunk_size.bytes();
        let capacity = self.size.bytes() / chunk;
        let mut data = Device::blank(self.size.bytes());
        let mut map = format!(
            "<superblock uuid=\"\" time=\"0\" transaction=\"{POOL_TRANSACTION}\" version=\"2\" \
             data_block_size=\"{}\" nr_data_blocks=\"{capacity}\">\n",
            chunk / SECTOR
        );
        let mut used = 0;
        for (number, volume) in (1..).zip(volumes) {
            let runs = runs(volume, chunk)?;
            let mapped: u64 = runs.iter().map(|run| run.chunks).sum();
            map += &format!(
                "<device dev_id=\"{number}\" mapped_blocks=\"{mapped}\" transaction=\"0\" creation_time=\"0\" snap_time=\"0\">\n"
            );
            for Run { first, chunks } in runs {
                data.place(used * chunk, volume.slice(first * chunk..(first + chunks) * chunk));
                map += &format!(
                    "<range_mapping origin_begin=\"{first}\" data_begin=\"{used}\" length=\"{chunks}\" time=\"0\"/>\n"
                );
                used += chunks;
            }
            map += "</device>\n";
        }
        if used >= capacity {
            let (name, needed) = (&self.logical.name, Size::from_bytes(used * chunk).mib());
            return Err(bad_input!(
                "the thin pool {name} has {}, which the {needed} MiB in its volumes would fill; it needs --size={}, or --grow",
                self.size,
                needed + needed / 4 + 1
            ));
        }
        Ok((data, map + "</superblock>\n"))
    }

    fn restore(&self, map: &str, tools: &Tools, work: &Path) -> Result<Device> {
        let folder = tempfile::tempdir_in(work)?;
        let metadata = folder.path().join("metadata");
        fs::write(folder.path().join("map.xml"), map)?;
        File::create(&metadata)?.set_len(self.metadata_bytes())?;
        let tool = tools.newest("thin_restore", &[])?;
        let command = tool.sandbox().bind(folder.path(), "/pool").command(tool.program);
        command
            .args(["--quiet", "--input", "/pool/map.xml", "--output", "/pool/metadata"])
            .run()?;
        Ok(Device::from_file(File::open(metadata)?.into_file(), &[])?)
    }
}

/// Finds the chunks of `volume` that are not all zeros. The others need no room in the pool, as they read as zeros.
fn runs(volume: &Device, chunk: u64) -> Result<Vec<Run>> {
    // Every chunk is a multiple of this size.
    const STEP: u64 = 64 << 10;
    static ZEROS: [u8; STEP as usize] = [0; STEP as usize];
    let (mut runs, mut bytes) = (Vec::<Run>::new(), ZEROS.to_vec());
    for step in volume.used_blocks(STEP) {
        let (number, end) = (step * STEP / chunk, runs.last().map(|run| run.first + run.chunks));
        if end == Some(number + 1) {
            continue;
        }
        volume.read_at(step * STEP, &mut bytes)?;
        match runs.last_mut() {
            _ if bytes == ZEROS => {}
            Some(run) if end == Some(number) => run.chunks += 1,
            _ => runs.push(Run { first: number, chunks: 1 }),
        }
    }
    Ok(runs)
}
