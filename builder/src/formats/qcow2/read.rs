//! Reads qcow2, versions 2 and 3.

use std::cell::RefCell;
use std::collections::HashSet;
use std::io::Read;
use std::ops::Range;

use anyhow::{Context, Result, anyhow, bail, ensure};
use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::{COMPRESSED, COMPRESSION_ZSTD, Header, OTHER_COMPRESSION, sectors_shift};
use crate::formats::medium::{Medium, read_struct};

/// Bits of the header's incompatible features ("Header").
const CORRUPT: u64 = 1 << 1;
const EXTERNAL_DATA: u64 = 1 << 2;
const SUBCLUSTERS: u64 = 1 << 4;
const BACKING_FORMAT_EXTENSION: u32 = 0xe279_2aca;
const VERSION_2_HEADER_LENGTH: u32 = 72;
/// The bits of an L1 or L2 entry that hold an offset in the file ("Cluster mapping").
const OFFSET: u64 = 0x00ff_ffff_ffff_fe00;
const ZERO: u64 = 1;
/// The limit on the table entries that one search for data reads.
const MAX_SKIPS: usize = 4096;
/// QEMU's `QCOW_MAX_L1_SIZE`.
const MAX_TABLE_BYTES: u64 = 32 << 20;

pub(crate) struct Qcow2 {
    file: Box<dyn Medium>,
    backing: Option<Box<dyn Medium>>,
    size: u64,
    cluster_bits: u64,
    l1_offset: u64,
    /// The size of one entry of an L2 table.
    entry_bytes: u64,
    zstd: bool,
    last_read: RefCell<Option<(u64, Vec<u8>)>>,
}

/// The type and length that precede the data of each header extension ("Header extensions").
#[derive(FromBytes)]
#[repr(C)]
struct Extension {
    kind: U32,
    length: U32,
}

/// The two bitmaps of an extended L2 entry, with one bit for each of 32 subclusters ("Extended L2 Entries").
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Subclusters {
    zero: U32,
    allocated: U32,
}

impl Qcow2 {
    pub(crate) const MAGIC: &[u8] = &super::MAGIC;

    /// Parses the header of `file`. If the image has a backing file, `open_backing` is called with its name and format.
    pub(crate) fn new(
        file: Box<dyn Medium>,
        open_backing: impl FnOnce(&str, Option<&str>) -> Result<Box<dyn Medium>>,
    ) -> Result<Self> {
        let first_sector = file.read(0, 512)?;
        let header: Header = read_struct(&first_sector, 0)?;
        let (version, size) = (header.version.get(), header.size.get());
        let cluster_bits = u64::from(header.cluster_bits.get());
        ensure!(matches!(version, 2 | 3), "it has qcow version {version}, not 2 or 3");
        ensure!(
            (9..=21).contains(&cluster_bits),
            "its qcow2 header has an impossible cluster size"
        );
        let features = if version == 3 { header.incompatible_features.get() } else { 0 };
        let zstd = features & OTHER_COMPRESSION != 0;
        ensure!(features & CORRUPT == 0, "QEMU has marked it as corrupt; see `qemu-img check`");
        ensure!(
            features & EXTERNAL_DATA == 0,
            "its data is in another file, which is never opened; if you trust the name that `qemu-img info` shows, \
             join the two with `qemu-img convert -O qcow2 IMAGE disk.qcow2`"
        );
        ensure!(
            features >> 5 == 0 && (!zstd || header.compression_type == COMPRESSION_ZSTD),
            "it uses an unknown qcow2 feature"
        );
        ensure!(header.encryption == 0, "it is encrypted; decrypt it with `qemu-img convert`");

        let entry_bytes = if features & SUBCLUSTERS == 0 { 8 } else { 16 };
        let (l1_entries, l1_offset) = (u64::from(header.l1_entries.get()), header.l1_offset.get());
        let covered = size.div_ceil((1 << (2 * cluster_bits)) / entry_bytes) <= l1_entries;
        ensure!(covered && size < 1 << 62, "its qcow2 header claims more than its tables can map");

        let backing = match (header.backing_name_offset.get(), header.backing_name_length.get()) {
            (0, _) | (_, 0) => None,
            (_, 1024..) => bail!("its qcow2 header has an impossible backing file name"),
            (offset, length) => {
                let name = file.read(offset, length as usize)?;
                let extensions =
                    if version == 3 { header.length.get() } else { VERSION_2_HEADER_LENGTH };
                let format = first_sector.get(extensions as usize..).and_then(backing_format);
                Some(open_backing(&String::from_utf8_lossy(&name), format)?)
            }
        };
        let image = Self {
            file,
            backing,
            size,
            cluster_bits,
            l1_offset,
            entry_bytes,
            zstd,
            last_read: None.into(),
        };
        image.require_whole(&header).map_err(|cause| {
            anyhow!("it is truncated or damaged: {cause:#}; if it is a download, fetch it again")
        })?;
        Ok(image)
    }

    /// Fails unless the file holds all that its tables point to. No table is read twice, so the work is bounded by the
    /// size of the file.
    fn require_whole(&self, header: &Header) -> Result<()> {
        let (cluster, end) = (1 << self.cluster_bits, self.file.size());
        let require = |offset: u64, length: u64| {
            ensure!(offset.saturating_add(length) <= end, "its tables point past its end");
            Ok(())
        };
        let table = |offset: u64, bytes: u64| -> Result<Vec<u64>> {
            require(offset, bytes)?;
            ensure!(bytes <= MAX_TABLE_BYTES, "it has a larger table than QEMU allows");
            let bytes = self.file.read(offset, bytes as usize)?;
            Ok(bytes.as_chunks().0.iter().map(|entry| u64::from_be_bytes(*entry)).collect())
        };
        let refcount_bytes = u64::from(header.refcount_table_clusters.get()) * cluster;
        for block in table(header.refcount_table_offset.get(), refcount_bytes)? {
            require(block & OFFSET, cluster)?;
        }
        require(header.snapshots_offset.get(), header.snapshot_count.get().into())?;
        let (mut seen, mut last_compressed) = (HashSet::new(), (0, 0));
        for (number, l2) in
            (0..).zip(table(self.l1_offset, u64::from(header.l1_entries.get()) * 8)?)
        {
            if l2 & OFFSET == 0 || !seen.insert((l2 & OFFSET) >> self.cluster_bits) {
                continue;
            }
            let entries =
                table(l2 & OFFSET, cluster)?.into_iter().step_by(self.entry_bytes as usize / 8);
            for (index, entry) in (number * self.entries_per_table()..).zip(entries) {
                if entry & COMPRESSED != 0 {
                    last_compressed =
                        last_compressed.max((self.compressed_range(entry).start, entry));
                } else if entry & OFFSET != 0 && entry & ZERO == 0 {
                    // The disk's last cluster, and one with subclusters, may be written only in part.
                    let rest = self.size.saturating_sub(index.saturating_mul(cluster));
                    require(
                        entry & OFFSET,
                        if self.entry_bytes == 8 { rest.min(cluster) } else { 1 },
                    )?;
                }
            }
        }
        // The tables give the length of a compressed cluster only in sectors, so the last one is tried.
        match last_compressed {
            (_, 0) => Ok(()),
            (_, entry) => self.inflate(entry).map(drop).context("its last cluster is incomplete"),
        }
    }

    fn entries_per_table(&self) -> u64 {
        (1 << self.cluster_bits) / self.entry_bytes
    }

    /// The offset and the value of a cluster's L2 entry, or `None` if the cluster has no L2 table.
    fn l2_entry(&self, index: u64) -> Result<Option<(u64, u64)>> {
        let pointer = |place| read_struct(&*self.file, place).map(U64::get);
        let table = pointer(self.l1_offset + index / self.entries_per_table() * 8)? & OFFSET;
        let place = table + index % self.entries_per_table() * self.entry_bytes;
        Ok(if table == 0 { None } else { Some((place, pointer(place)?)) })
    }

    fn cluster(&self, index: u64) -> Result<Vec<u8>> {
        let size = 1 << self.cluster_bits;
        let (place, l2_entry) = self.l2_entry(index)?.unwrap_or_default();
        let offset = l2_entry & OFFSET;
        if l2_entry & COMPRESSED != 0 {
            return self
                .inflate(l2_entry)
                .with_context(|| format!("cluster {index} cannot be decompressed"));
        }
        let (zero, allocated) = if self.entry_bytes == 8 || place == 0 {
            // Without subclusters, all 32 parts of the cluster have the same state.
            let all_if = |condition| if condition { u32::MAX } else { 0 };
            (all_if(l2_entry & ZERO != 0), all_if(offset != 0))
        } else {
            let parts: Subclusters = read_struct(&*self.file, place + 8)?;
            (parts.zero.get(), parts.allocated.get())
        };
        let (mut bytes, part) = (vec![0; size], size / 32);
        for (number, buffer) in
            bytes.chunks_mut(part).enumerate().filter(|(number, _)| zero >> number & 1 == 0)
        {
            let within = (number * part) as u64;
            if allocated >> number & 1 == 1 {
                ensure!(
                    offset < self.file.size(),
                    "it is truncated: cluster {index} lies past its end"
                );
                fill_to_end(&*self.file, offset + within, buffer)?;
            } else if let Some(backing) = &self.backing {
                fill_to_end(&**backing, (index << self.cluster_bits) + within, buffer)?;
            }
        }
        Ok(bytes)
    }

    /// The part of the file that holds the compressed cluster of `l2_entry` ("Compressed Clusters Descriptor").
    fn compressed_range(&self, l2_entry: u64) -> Range<u64> {
        let shift = sectors_shift(self.cluster_bits as u32);
        let (offset, sectors) = (l2_entry % (1 << shift), ((l2_entry % (1 << 62)) >> shift) + 1);
        offset..(offset - offset % 512 + sectors * 512).min(self.file.size())
    }

    fn inflate(&self, l2_entry: u64) -> Result<Vec<u8>> {
        let Range { start, end } = self.compressed_range(l2_entry);
        let packed = self.file.read(start, end.saturating_sub(start) as usize)?;
        let mut bytes = vec![0; 1 << self.cluster_bits];
        if self.zstd {
            let mut decoder = zstd::Decoder::with_buffer(&packed[..])?;
            decoder.window_log_max(23)?;
            decoder.read_exact(&mut bytes)?;
        } else {
            flate2::bufread::DeflateDecoder::new(&packed[..]).read_exact(&mut bytes)?;
        }
        Ok(bytes)
    }
}

/// Reads into `buffer` from the offset `start`, and stops early if `medium` ends.
fn fill_to_end(medium: &dyn Medium, start: u64, buffer: &mut [u8]) -> Result<()> {
    match medium.size().saturating_sub(start).min(buffer.len() as u64) as usize {
        0 => Ok(()),
        length => medium.fill(start, &mut buffer[..length]),
    }
}

/// The format of the backing file, if one of the header's `extensions` names it.
fn backing_format(mut extensions: &[u8]) -> Option<&str> {
    loop {
        let (extension, rest) = Extension::read_from_prefix(extensions).ok()?;
        let length = extension.length.get() as usize;
        match extension.kind.get() {
            0 => return None,
            BACKING_FORMAT_EXTENSION => return str::from_utf8(rest.get(..length)?).ok(),
            _ => extensions = rest.get(length.next_multiple_of(8)..)?,
        }
    }
}

impl Medium for Qcow2 {
    fn size(&self) -> u64 {
        self.size
    }

    fn next_data(&self, start: u64) -> Result<u64> {
        let mut index = start >> self.cluster_bits;
        for _ in 0..MAX_SKIPS {
            if index << self.cluster_bits >= self.size {
                break;
            }
            index = match self.l2_entry(index)? {
                None => (index + 1).next_multiple_of(self.entries_per_table()),
                Some((_, 0)) => index + 1,
                Some(_) => break,
            };
        }
        let own = start.max(index << self.cluster_bits);
        match self.backing.as_ref().filter(|backing| start < backing.size()) {
            Some(backing) => Ok(own.min(backing.next_data(start)?)),
            None => Ok(own),
        }
    }

    fn fill(&self, mut start: u64, mut buffer: &mut [u8]) -> Result<()> {
        let mut last = self.last_read.borrow_mut();
        while !buffer.is_empty() {
            let index = start >> self.cluster_bits;
            let (_, cluster) = match &mut *last {
                Some(cached) if cached.0 == index => cached,
                other => other.insert((index, self.cluster(index)?)),
            };
            let rest = &cluster[(start % cluster.len() as u64) as usize..];
            let (head, tail) = buffer.split_at_mut(rest.len().min(buffer.len()));
            head.copy_from_slice(&rest[..head.len()]);
            (start, buffer) = (start + head.len() as u64, tail);
        }
        Ok(())
    }
}
