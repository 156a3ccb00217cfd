//! Reads FAT12, FAT16 and FAT32. The `fatfs` crate is not used here, because it would follow a looping cluster chain
//! for ever.

use std::cell::Cell;
use std::collections::HashSet;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, IntoBytes};

use super::{DELETED, Record};
use crate::formats::medium::{Medium, read_struct};
use crate::formats::partition_table::TableEntry;
use crate::formats::text::utf16;

const ENTRY: usize = size_of::<Record>();
const MAX_FOLDER_BYTES: u64 = 65536 * ENTRY as u64;
const MAX_FILE_BYTES: u64 = 512 << 20;
/// The limit on all reads from one volume. It is needed because many entries can point to the same large file.
const MAX_TOTAL_BYTES: u64 = 2 << 30;
/// Values of a record's `attributes` field.
const LONG_NAME: u8 = 0x0f;
const LABEL: u8 = 0x08;
const FOLDER: u8 = 0x10;

/// The boot sector at the start of a volume (sections 3.1 and 3.3).
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct BootSector {
    _jump_and_maker: [u8; 11],
    sector_bytes: U16,
    cluster_sectors: u8,
    reserved_sectors: U16,
    table_count: u8,
    root_records: U16,
    total_sectors_short: U16,
    _media: u8,
    table_sectors_short: U16,
    _geometry: [u8; 8],
    total_sectors_long: U32,
    table_sectors_long: U32,
    _flags_and_version: [u8; 4],
    root_cluster: U32,
    _rest: [u8; 464],
}

/// A record with 13 characters of a long name (section 7).
#[derive(FromBytes)]
#[repr(C)]
struct LongNamePart {
    _order: u8,
    start: [u8; 10],
    _attributes_and_type: [u8; 2],
    /// The checksum of the short name that this part belongs to.
    checksum: u8,
    middle: [u8; 12],
    _cluster: U16,
    end: [u8; 4],
}

pub(crate) struct Fat<'a> {
    disk: &'a dyn Medium,
    pub(crate) partition: TableEntry,
    /// The offset of the file allocation table on the disk.
    table: u64,
    /// The byte range of the root folder on the disk. It is empty for FAT32, whose root folder is a cluster chain.
    root: Range<u64>,
    root_cluster: u64,
    cluster_bytes: u64,
    clusters: u64,
    bytes_read: Cell<u64>,
}

/// A file or folder.
#[derive(Default)]
pub(crate) struct Entry {
    pub(crate) name: String,
    /// The 8.3 name, by which firmware finds the file too.
    short_name: String,
    pub(crate) is_folder: bool,
    cluster: u64,
    size: u64,
}

impl<'a> Fat<'a> {
    pub(crate) fn open(disk: &'a dyn Medium, partition: &TableEntry) -> Result<Self> {
        let start = partition.start.bytes();
        let boot: BootSector = read_struct(disk, start)?;
        let short_or_long = |short: U16, long: U32| match short.get() {
            0 => u64::from(long.get()),
            short => u64::from(short),
        };
        let sector = u64::from(boot.sector_bytes.get());
        let (per_cluster, tables) = (u64::from(boot.cluster_sectors), u64::from(boot.table_count));
        let sizes_are_valid = sector.is_power_of_two()
            && (512..=4096).contains(&sector)
            && per_cluster.is_power_of_two();
        ensure!(
            sizes_are_valid && tables > 0 && boot.reserved_sectors > 0,
            "it holds no FAT file system"
        );
        let total = short_or_long(boot.total_sectors_short, boot.total_sectors_long) * sector;
        let table_bytes = short_or_long(boot.table_sectors_short, boot.table_sectors_long) * sector;
        let table = u64::from(boot.reserved_sectors.get()) * sector;
        let root = table + tables * table_bytes;
        let data =
            root + (u64::from(boot.root_records.get()) * ENTRY as u64).next_multiple_of(sector);
        ensure!(
            data < total && total <= partition.size.bytes(),
            "its FAT file system does not fit into it"
        );
        let fat = Self {
            disk,
            partition: partition.clone(),
            table: start + table,
            root: start + root..start + data,
            root_cluster: boot.root_cluster.get().into(),
            cluster_bytes: per_cluster * sector,
            clusters: (total - data) / (per_cluster * sector),
            bytes_read: Cell::new(0),
        };
        ensure!((fat.clusters + 2) * fat.bits() <= table_bytes * 8, "its FAT is too short");
        Ok(fat)
    }

    /// Reads the file at a path such as `/EFI/BOOT/BOOTX64.EFI`. Case is ignored, and both kinds of slash work.
    pub(crate) fn read(&self, path: &str) -> Result<Option<Vec<u8>>> {
        let read = || {
            let Some(entry) = self.find(path)?.filter(|entry| !entry.is_folder) else {
                return Ok(None);
            };
            ensure!(entry.size <= MAX_FILE_BYTES, "it is larger than 512 MiB");
            let chain = self.chain(entry.cluster, entry.size)?;
            ensure!(
                chain.len() as u64 * self.cluster_bytes >= entry.size,
                "its clusters end early"
            );
            let mut bytes = self.contents(&chain)?;
            bytes.truncate(entry.size as usize);
            Ok(Some(bytes))
        };
        read()
            .with_context(|| format!("{path:?} in partition {} is damaged", self.partition.number))
    }

    pub(crate) fn has(&self, path: &str) -> Result<bool> {
        Ok(self.find(path)?.is_some())
    }

    /// Lists a folder in the order of its records, as firmware does. A missing folder counts as empty.
    pub(crate) fn list(&self, path: &str) -> Result<Vec<Entry>> {
        let list = || -> Result<Vec<Entry>> {
            let folder = self.find(path)?.filter(|entry| entry.is_folder);
            folder.map_or(Ok(Vec::new()), |folder| self.entries(folder.cluster))
        };
        let mut entries = list().with_context(|| {
            format!("{path:?} in partition {} is damaged", self.partition.number)
        })?;
        entries.retain(|entry| entry.name != "." && entry.name != "..");
        Ok(entries)
    }

    fn find(&self, path: &str) -> Result<Option<Entry>> {
        let mut found = Entry { is_folder: true, ..Entry::default() };
        for name in path.split(['/', '\\']).filter(|name| !name.is_empty() && *name != ".") {
            let entries = if found.is_folder { self.entries(found.cluster)? } else { Vec::new() };
            let has_name = |entry: &Entry| {
                entry.name.eq_ignore_ascii_case(name) || entry.short_name.eq_ignore_ascii_case(name)
            };
            match entries.into_iter().find(has_name) {
                Some(entry) => found = entry,
                None => return Ok(None),
            }
        }
        Ok(Some(found))
    }

    /// Reads the entries of the folder that starts at `cluster`. Cluster 0 stands for the root folder.
    fn entries(&self, cluster: u64) -> Result<Vec<Entry>> {
        let bytes = match cluster {
            0 if self.bits() < 32 => {
                self.read_counted(self.root.start, self.root.end - self.root.start)?
            }
            0 => self.contents(&self.chain(self.root_cluster, MAX_FOLDER_BYTES)?)?,
            _ => self.contents(&self.chain(cluster, MAX_FOLDER_BYTES)?)?,
        };
        let (mut entries, mut long) = (Vec::new(), Vec::<LongNamePart>::new());
        let records = bytes.chunks_exact(ENTRY).flat_map(Record::read_from_bytes);
        for record in records.take_while(|record| record.name[0] != 0) {
            let is_used = record.name[0] != DELETED;
            if is_used && record.attributes & 0x3f == LONG_NAME {
                long.push(zerocopy::transmute!(record));
                continue;
            }
            let parts = std::mem::take(&mut long);
            if is_used && record.attributes & LABEL == 0 {
                let high = if self.bits() == 32 { record.cluster_high.get() } else { 0 };
                entries.push(Entry {
                    name: entry_name(&record, &parts),
                    short_name: entry_name(&record, &[]),
                    is_folder: record.attributes & FOLDER != 0,
                    cluster: u64::from(high) << 16 | u64::from(record.cluster_low.get()),
                    size: record.size.get().into(),
                });
            }
        }
        Ok(entries)
    }

    fn bits(&self) -> u64 {
        match self.clusters {
            ..4085 => 12,
            4085..65525 => 16,
            _ => 32,
        }
    }

    /// Follows the cluster chain from `first`, until it ends or is long enough to hold `bytes` bytes.
    fn chain(&self, first: u64, bytes: u64) -> Result<Vec<u64>> {
        let (bits, mask) = (self.bits(), (1 << self.bits().min(28)) - 1);
        let (mut chain, mut seen, mut cluster) = (Vec::new(), HashSet::new(), first);
        while (chain.len() as u64) < bytes.div_ceil(self.cluster_bytes) && cluster < mask - 7 {
            ensure!((2..self.clusters + 2).contains(&cluster), "a cluster lies outside the volume");
            ensure!(seen.insert(cluster), "its clusters form a loop");
            chain.push(cluster);
            let entry: U32 = read_struct(self.disk, self.table + cluster * bits / 8)?;
            cluster = u64::from(entry.get()) >> (cluster * bits % 8) & mask;
        }
        Ok(chain)
    }

    fn contents(&self, chain: &[u64]) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for run in chain.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(256)) {
            let start = self.root.end + (run[0] - 2) * self.cluster_bytes;
            bytes.append(&mut self.read_counted(start, run.len() as u64 * self.cluster_bytes)?);
        }
        Ok(bytes)
    }

    /// Reads from the disk, and counts the read against [`MAX_TOTAL_BYTES`]. Even a short read may decompress a whole
    /// qcow2 cluster, so each read counts as at least 64 KiB.
    fn read_counted(&self, start: u64, length: u64) -> Result<Vec<u8>> {
        self.bytes_read.set(self.bytes_read.get() + length.max(64 << 10));
        ensure!(
            self.bytes_read.get() <= MAX_TOTAL_BYTES,
            "the boot files amount to more than 2 GiB"
        );
        self.disk.read(start, length as usize)
    }
}

/// Returns the long name of `record`, or else its short name. `long` holds the parts of the long name, last first.
fn entry_name(record: &Record, long: &[LongNamePart]) -> String {
    let checksum =
        record.name.iter().fold(0u8, |sum, byte| sum.rotate_right(1).wrapping_add(*byte));
    if !long.is_empty() && long.iter().all(|part| part.checksum == checksum) {
        let parts = long.iter().rev().flat_map(|part| [&part.start[..], &part.middle, &part.end]);
        return utf16(&parts.collect::<Vec<_>>().concat());
    }
    // Two flags say that the stem or the extension is in lower case.
    let part = |bytes: &[u8], flag: u8| {
        let text = String::from_utf8_lossy(bytes.trim_ascii_end());
        if record.case_flags & flag == 0 { text.into_owned() } else { text.to_lowercase() }
    };
    match (part(&record.name[..8], 0x08), part(&record.name[8..], 0x10)) {
        (stem, extension) if extension.is_empty() => stem,
        (stem, extension) => format!("{stem}.{extension}"),
    }
}
