//! Writes LVM2's label and text metadata directly, because LVM's own tools need device-mapper. The structures are those
//! of LVM's lib/label/label.h and lib/format_text/layout.h.

mod read;

use anyhow::{Result, ensure};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(crate) use self::read::{is_physical_volume, logical_volumes};
use super::SECTOR;
use crate::size::Size;

/// The space reserved for the label and the metadata, which come before a physical volume's extents.
pub(crate) const HEADER: Size = Size::from_mib(1);
const LABEL_SECTOR: u64 = 1;
/// The metadata area has one sector of header, and then the text.
const AREA_START: u64 = 4096;
const AREA_SIZE: u64 = HEADER.bytes() - AREA_START;
const INITIAL_CRC: u32 = 0xf597_a6cf;

pub(crate) struct Group<'a> {
    pub(crate) name: &'a str,
    pub(crate) uuid: &'a str,
    pub(crate) extent_size: Size,
    pub(crate) physical: Vec<PhysicalVolume<'a>>,
    pub(crate) logical: Vec<LogicalVolume<'a>>,
}

pub(crate) struct PhysicalVolume<'a> {
    pub(crate) uuid: &'a str,
    pub(crate) partition_number: u32,
    pub(crate) size: Size,
    pub(crate) extents: u64,
}

pub(crate) struct LogicalVolume<'a> {
    pub(crate) name: String,
    pub(crate) uuid: &'a str,
    /// Whether LVM lists the volume. The parts of a thin pool are hidden.
    pub(crate) is_visible: bool,
    pub(crate) mapping: Mapping<'a>,
}

/// Where the extents of a logical volume are.
pub(crate) enum Mapping<'a> {
    Linear(Vec<Segment>),
    /// A thin pool, whose data and metadata are the volumes `NAME_tdata` and `NAME_tmeta`.
    Pool {
        extents: u64,
        chunk_size: Size,
        zeroes_chunks: bool,
        profile: Option<&'a str>,
    },
    /// A thin volume, which the metadata of `pool` knows by the number `device`.
    Thin {
        extents: u64,
        pool: &'a str,
        device: u64,
    },
}

/// The transaction number of a new pool. LVM refuses a pool whose own metadata has another.
pub(crate) const POOL_TRANSACTION: u64 = 1;

/// A range of a logical volume's extents that is contiguous on one physical volume.
pub(crate) struct Segment {
    pub(crate) logical_start: u64,
    pub(crate) extents: u64,
    /// An index into [`Group::physical`].
    pub(crate) physical: usize,
    pub(crate) physical_start: u64,
}

impl Group<'_> {
    /// Returns the text metadata, of which each physical volume in the group holds a copy.
    pub(crate) fn metadata(&self) -> Result<String> {
        let physical: String =
            self.physical.iter().enumerate().map(|(index, volume)| volume.text(index)).collect();
        let logical: String = self.logical.iter().map(LogicalVolume::text).collect();
        let text = format!(
            "{} {{\nid = \"{}\"\nseqno = 1\nformat = \"lvm2\"\n\
             status = [\"RESIZEABLE\", \"READ\", \"WRITE\"]\nflags = []\nextent_size = {}\n\
             max_lv = 0\nmax_pv = 0\nmetadata_copies = 0\n\n\
             physical_volumes {{\n{physical}}}\n\nlogical_volumes {{\n{logical}}}\n}}\n\
             contents = \"Text Format Volume Group\"\nversion = 1\n\
             description = \"Written by ksbake\"\ncreation_host = \"localhost\"\ncreation_time = 0\n\n\0",
            self.name,
            self.uuid,
            self.extent_size.bytes() / SECTOR
        );
        // LVM needs room to write the next version of the metadata after this one.
        ensure!(
            text.len() as u64 <= AREA_SIZE / 2,
            "volume group {} has too many volumes",
            self.name
        );
        Ok(text)
    }
}

impl PhysicalVolume<'_> {
    fn text(&self, index: usize) -> String {
        format!(
            "pv{index} {{\nid = \"{}\"\ndevice = \"/dev/vda{}\"\nstatus = [\"ALLOCATABLE\"]\nflags = []\n\
             dev_size = {}\npe_start = {}\npe_count = {}\n}}\n",
            self.uuid,
            self.partition_number,
            self.size.bytes() / SECTOR,
            HEADER.bytes() / SECTOR,
            self.extents
        )
    }
}

impl LogicalVolume<'_> {
    fn text(&self) -> String {
        let name = &self.name;
        let mut profile_line = String::new();
        let segments: Vec<(u64, u64, String)> = match &self.mapping {
            Mapping::Linear(segments) => segments.iter().map(Segment::parts).collect(),
            Mapping::Pool { extents, chunk_size, zeroes_chunks, profile } => {
                profile_line.extend(profile.map(|profile| format!("profile = \"{profile}\"\n")));
                let text = format!(
                    "type = \"thin-pool\"\nmetadata = \"{name}_tmeta\"\npool = \"{name}_tdata\"\n\
                     transaction_id = {POOL_TRANSACTION}\nchunk_size = {}\ndiscards = \"passdown\"\nzero_new_blocks = {}\n",
                    chunk_size.bytes() / SECTOR,
                    u8::from(*zeroes_chunks)
                );
                vec![(0, *extents, text)]
            }
            Mapping::Thin { extents, pool, device } => {
                let text = format!(
                    "type = \"thin\"\nthin_pool = \"{pool}\"\ntransaction_id = 0\ndevice_id = {device}\n"
                );
                vec![(0, *extents, text)]
            }
        };
        let segment = |(number, (start, extents, text)): (u32, &(u64, u64, String))| {
            format!(
                "segment{number} {{\nstart_extent = {start}\nextent_count = {extents}\n{text}}}\n"
            )
        };
        format!(
            "{name} {{\nid = \"{}\"\nstatus = [\"READ\", \"WRITE\"{}]\nflags = []\n\
             {profile_line}segment_count = {}\n\n{}}}\n",
            self.uuid,
            if self.is_visible { ", \"VISIBLE\"" } else { "" },
            segments.len(),
            (1..).zip(&segments).map(segment).collect::<String>()
        )
    }
}

impl Segment {
    /// Returns the segment's first extent, its number of extents, and the rest of its text.
    fn parts(&self) -> (u64, u64, String) {
        let Self { logical_start, extents, physical, physical_start } = self;
        let text = format!(
            "type = \"striped\"\nstripe_count = 1\nstripes = [\n\"pv{physical}\", {physical_start}\n]\n"
        );
        (*logical_start, *extents, text)
    }
}

/// LVM's `disk_locn`: the position and size of an area. A list of areas ends with an empty one.
#[derive(Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Area {
    offset: U64,
    size: U64,
}

/// The fields of `label_header` after its checksum, followed by `pv_header` and `pv_header_extension`.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Label {
    /// Where `pv_header` starts in the sector.
    header_offset: U32,
    kind: [u8; 8],
    uuid: [u8; 32],
    size: U64,
    data_areas: [Area; 2],
    metadata_areas: [Area; 2],
    extension_version: U32,
    is_in_group: U32,
}

/// The fields of `mda_header` after its checksum, with one `raw_locn` that locates the text metadata.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct AreaHeader {
    magic: [u8; 16],
    version: U32,
    area: Area,
    /// The location of the text metadata. Its offset is relative to the start of the metadata area.
    text: Area,
    text_checksum: U32,
}

/// Returns the first bytes of a physical volume, up to the end of `metadata`. For a volume that belongs to no volume
/// group, `metadata` is empty.
pub(crate) fn physical_volume_start(uuid: &str, size: Size, metadata: &str) -> Result<Vec<u8>> {
    let area = |offset: u64, size: u64| Area { offset: offset.into(), size: size.into() };
    let is_in_group = !metadata.is_empty();
    let label = Label {
        header_offset: 32.into(),
        kind: *b"LVM2 001",
        uuid: uuid.replace('-', "").as_bytes().try_into()?,
        size: size.bytes().into(),
        data_areas: [area(HEADER.bytes(), 0), Area::default()],
        metadata_areas: [area(AREA_START, AREA_SIZE), Area::default()],
        extension_version: 2.into(),
        is_in_group: u32::from(is_in_group).into(),
    };
    let header = AreaHeader {
        magic: *b" LVM2 x[5A%r0N*>",
        version: 1.into(),
        area: area(AREA_START, AREA_SIZE),
        text: if is_in_group { area(SECTOR, metadata.len() as u64) } else { Area::default() },
        text_checksum: if is_in_group { crc(metadata.as_bytes()) } else { U32::ZERO },
    };
    // The gaps are written too, so that they read as zeros inside LUKS.
    let mut start = vec![0; (LABEL_SECTOR * SECTOR) as usize];
    start.extend(sector(&[*b"LABELONE", LABEL_SECTOR.to_le_bytes()].concat(), label.as_bytes()));
    start.resize(AREA_START as usize, 0);
    start.extend(sector(&[], header.as_bytes()));
    start.extend(metadata.bytes());
    Ok(start)
}

/// Builds a sector from `head`, a checksum and `body`. The checksum covers the rest of the sector.
fn sector(head: &[u8], body: &[u8]) -> Vec<u8> {
    let mut body = body.to_vec();
    body.resize(SECTOR as usize - head.len() - size_of::<U32>(), 0);
    [head, crc(&body).as_bytes(), &body].concat()
}

/// Computes LVM's checksum, which is CRC-32 without the initial and final inversions.
fn crc(bytes: &[u8]) -> U32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(!INITIAL_CRC);
    hasher.update(bytes);
    (!hasher.finalize()).into()
}
