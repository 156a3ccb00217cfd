//! Reads a GPT or an msdos table. Section numbers are those of UEFI 2.10.
//!
//! The `gpt` crate trusts the sizes in a header, so it cannot read the table of an image that nobody vouches for.

use anyhow::{Context, Result, ensure};
use uuid::Uuid;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{FIRST_LOGICAL, PartitionTable, TableEntry, partition_type};
use crate::formats::SECTOR;
use crate::formats::medium::{Medium, read_struct};
use crate::formats::text::utf16;
use crate::size::Size;

const GPT_SECTOR_SIZES: [u64; 2] = [512, 4096];
const MAX_GPT_BYTES: u64 = 1 << 20;
/// Types of msdos partitions.
const PROTECTIVE: u8 = 0xee;
const EXTENDED: [u8; 3] = [0x05, 0x0f, 0x85];
/// The attribute of a GPT partition that hides it from firmware (5.3.3).
const NO_BLOCK_IO: u64 = 1 << 1;
/// The chain of logical partitions may be a loop.
const MAX_LOGICAL: usize = 256;

/// The first sector of a disk, or the one before a logical partition (5.2.1).
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct BootRecord {
    _code: [u8; 440],
    disk_signature: [u8; 4],
    _reserved: [u8; 2],
    entries: [MsdosEntry; 4],
    signature: [u8; 2],
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct MsdosEntry {
    _flag_and_first_chs: [u8; 4],
    kind: u8,
    _last_chs: [u8; 3],
    first_sector: U32,
    sectors: U32,
}

/// Section 5.3.2.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct GptHeader {
    signature: [u8; 8],
    _revision: U32,
    length: U32,
    checksum: U32,
    _reserved: U32,
    _own_other_and_usable_sectors: [U64; 4],
    disk_guid: [u8; 16],
    entries_sector: U64,
    entry_count: U32,
    entry_length: U32,
    entries_checksum: U32,
}

/// Section 5.3.3.
#[derive(FromBytes)]
#[repr(C)]
struct GptEntry {
    type_guid: [u8; 16],
    guid: [u8; 16],
    first_sector: U64,
    last_sector: U64,
    attributes: U64,
    name: [u8; 72],
}

impl PartitionTable {
    /// The table of `disk`, or none if it has no table. Its partitions may overlap, or run past the disk's end.
    pub(crate) fn read(disk: &dyn Medium) -> Result<Option<Self>> {
        let first: BootRecord = read_struct(disk, 0)?;
        if !first.is_valid() {
            return Ok(None);
        }
        let msdos = first.entries.iter().all(|entry| entry.kind != PROTECTIVE);
        let (guid, partitions) =
            if msdos { (Uuid::nil(), msdos_partitions(disk, &first)) } else { gpt(disk)? };
        Ok(Some(Self { disk_size: Size::from_bytes(disk.size()), msdos, guid, partitions }))
    }

    /// The partitions in which firmware looks for boot files. Each lies within the disk, and its GUID is what a boot
    /// entry names it by: in an msdos table, that is the disk's signature. A disk without partitions is returned whole,
    /// as number 0.
    pub(crate) fn bootable_partitions(disk: &dyn Medium) -> Result<Vec<TableEntry>> {
        let Some(Self { msdos, mut partitions, .. }) =
            Self::read(disk)?.filter(|table| !table.msdos || !table.partitions.is_empty())
        else {
            return Ok(vec![TableEntry {
                size: Size::from_bytes(disk.size()),
                ..TableEntry::default()
            }]);
        };
        partitions.retain(|partition| partition.attributes & NO_BLOCK_IO == 0);
        if msdos {
            let first: BootRecord = read_struct(disk, 0)?;
            let guid = Uuid::from_fields(u32::from_le_bytes(first.disk_signature), 0, 0, &[0; 8]);
            partitions.iter_mut().for_each(|partition| partition.guid = guid);
        }
        for TableEntry { number, start, size, .. } in &partitions {
            let fits =
                start.bytes().checked_add(size.bytes()).is_some_and(|end| end <= disk.size());
            ensure!(fits, "it is truncated or damaged: partition {number} runs past its end");
        }
        Ok(partitions)
    }
}

impl BootRecord {
    fn is_valid(&self) -> bool {
        self.signature == [0x55, 0xaa]
    }

    /// The entries that are partitions, each with its position from 1 on.
    fn partitions(&self) -> impl Iterator<Item = (u32, &MsdosEntry)> {
        (1..)
            .zip(&self.entries)
            .filter(|(_, entry)| entry.kind != 0 && !EXTENDED.contains(&entry.kind))
    }

    /// The first sector of the extended partition, or of the next record in one.
    fn link(&self) -> Option<u64> {
        let entry = self.entries.iter().find(|entry| EXTENDED.contains(&entry.kind))?;
        Some(entry.first_sector.get().into())
    }
}

impl MsdosEntry {
    /// The entry's offset counts from the sector `base`.
    fn partition(&self, number: u32, base: u64) -> TableEntry {
        TableEntry {
            number,
            start: Size::from_bytes((base + u64::from(self.first_sector.get())) * SECTOR),
            size: Size::from_bytes(u64::from(self.sectors.get()) * SECTOR),
            type_guid: partition_type::from_msdos(self.kind),
            ..TableEntry::default()
        }
    }
}

/// The primary partitions, and then the logical ones. As in Linux, their chain ends at a record that is unreadable.
fn msdos_partitions(disk: &dyn Medium, first: &BootRecord) -> Vec<TableEntry> {
    let mut partitions: Vec<_> =
        first.partitions().map(|(number, entry)| entry.partition(number, 0)).collect();
    let Some(extended) = first.link() else { return partitions };
    let read = |sector: u64| {
        let record: BootRecord = read_struct(disk, sector * SECTOR).ok()?;
        record.is_valid().then_some((sector, record))
    };
    let chain =
        std::iter::successors(read(extended), |(_, record)| read(extended + record.link()?));
    let mut number = FIRST_LOGICAL;
    for (sector, record) in chain.take(MAX_LOGICAL) {
        for (_, entry) in record.partitions() {
            partitions.push(entry.partition(number, sector));
            number += 1;
        }
    }
    partitions
}

/// The disk's GUID and its partitions. As firmware does, it takes the backup of a table that is damaged.
fn gpt(disk: &dyn Medium) -> Result<(Uuid, Vec<TableEntry>)> {
    let last_sector = |sector_size: u64| (disk.size() / sector_size).max(1) - 1;
    let places = GPT_SECTOR_SIZES.iter().flat_map(|&size| [(size, 1), (size, last_sector(size))]);
    let sound = places.map(|(size, sector)| gpt_at(disk, size, sector)).find(Result::is_ok);
    sound.unwrap_or_else(|| gpt_at(disk, SECTOR, 1)).context("its GPT and the backup are damaged")
}

fn gpt_at(disk: &dyn Medium, sector_size: u64, sector: u64) -> Result<(Uuid, Vec<TableEntry>)> {
    let mut bytes = disk.read(sector * sector_size, sector_size as usize)?;
    let mut header: GptHeader = read_struct(&bytes, 0)?;
    let length = header.length.get() as usize;
    let has_header = header.signature == *b"EFI PART"
        && (size_of::<GptHeader>()..=bytes.len()).contains(&length);
    ensure!(has_header, "there is no header");
    // The checksum is taken with its own field as zero.
    let checksum = std::mem::take(&mut header.checksum);
    bytes[..size_of::<GptHeader>()].copy_from_slice(header.as_bytes());
    ensure!(checksum == crc32fast::hash(&bytes[..length]), "the header's checksum is wrong");

    let entry_length = header.entry_length.get() as usize;
    let table_length = u64::from(header.entry_count.get()) * entry_length as u64;
    ensure!(
        entry_length >= size_of::<GptEntry>() && table_length <= MAX_GPT_BYTES,
        "the table has an impossible size"
    );
    let table =
        disk.read(header.entries_sector.get().saturating_mul(sector_size), table_length as usize)?;
    ensure!(header.entries_checksum == crc32fast::hash(&table), "the table's checksum is wrong");

    let entries =
        table.chunks(entry_length).flat_map(GptEntry::read_from_prefix).map(|(entry, _)| entry);
    let used = (1..).zip(entries).filter(|(_, entry)| entry.type_guid != [0; 16]);
    let partitions = used.map(|(number, entry)| entry.partition(number, sector_size));
    Ok((Uuid::from_bytes_le(header.disk_guid), partitions.collect::<Result<_>>()?))
}

impl GptEntry {
    fn partition(&self, number: u32, sector_size: u64) -> Result<TableEntry> {
        let (first, last) = (self.first_sector.get(), self.last_sector.get());
        ensure!(first <= last, "partition {number} ends before it starts");
        let size_of = |sectors: u64| Size::from_bytes(sectors.saturating_mul(sector_size));
        Ok(TableEntry {
            number,
            start: size_of(first),
            size: size_of((last - first).saturating_add(1)),
            type_guid: Uuid::from_bytes_le(self.type_guid),
            guid: Uuid::from_bytes_le(self.guid),
            name: utf16(&self.name),
            attributes: self.attributes.get(),
        })
    }
}
