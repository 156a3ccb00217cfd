//! Writes a qcow2 version 3 file in one pass: the data first, then the tables that describe it.
//! Section names are those of QEMU's docs/interop/qcow2.rst.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::Result;

use super::compress::{Compression, Compressor};
use super::device::{Device, SECTOR};
use crate::host::{beside, interrupt, on_all_cores};

const CLUSTER_BITS: u32 = 16;
const CLUSTER: u64 = 1 << CLUSTER_BITS;
/// Entries of an L2 table or of the refcount table, and 16-bit counts of a refcount block.
const POINTERS: u64 = CLUSTER / 8;
const COUNTS: u64 = CLUSTER / 2;
/// "Cluster mapping": the flags of an entry, and where a compressed one counts its further sectors.
const COPIED: u64 = 1 << 63;
const COMPRESSED: u64 = 1 << 62;
const SECTORS_SHIFT: u32 = 62 - (CLUSTER_BITS - 8);
/// "Header": the incompatible feature that says that the compression type is not zlib.
const OTHER_COMPRESSION: u64 = 1 << 3;
/// The clusters that are compressed at a time, which bounds our memory.
const BATCH: u64 = 512;

/// `progress` gets the clusters done and their total.
pub(super) fn write(
    device: &Device,
    compression: Compression,
    path: &Path,
    progress: impl Fn(u64, u64),
) -> Result<()> {
    let file = File::create(path)?;
    let mut image = Image::new(&file)?;
    let used = device.used_blocks(CLUSTER);
    let (mut done, mut packed) = (0, Vec::new());
    // Batches go by place, so that the file does not depend on which zeros are holes.
    for batch in used.chunk_by(|a, b| a / BATCH == b / BATCH) {
        interrupt::check()?;
        progress(done, used.len() as u64);
        done += batch.len() as u64;
        packed = beside(|| pack(device, batch, compression), || image.store(packed))?.0;
    }
    image.store(packed)?;
    file.write_all_at(&image.finish(device.size(), compression)?, 0)?;
    Ok(file.sync_all()?)
}

/// The clusters among `batch` that are not all zeros, each compressed if that makes it smaller.
/// Whole ones come first, as they must be aligned.
fn pack(device: &Device, batch: &[u64], compression: Compression) -> Result<Vec<(u64, Vec<u8>)>> {
    static ZEROS: [u8; CLUSTER as usize] = [0; CLUSTER as usize];
    let pack_one = |compressor: &mut Compressor, index: &u64| {
        let mut bytes = ZEROS.to_vec();
        device.read_at(index * CLUSTER, &mut bytes)?;
        Ok(if bytes == ZEROS {
            None
        } else {
            Some((*index, compressor.shrink(&bytes)?.unwrap_or(bytes)))
        })
    };
    let packed = on_all_cores(batch, || Compressor::new(compression), pack_one)?;
    let mut packed: Vec<_> = packed.into_iter().flatten().collect();
    packed.sort_by_key(|(index, bytes)| (bytes.len() < ZEROS.len(), *index));
    Ok(packed)
}

/// The file as far as it is written.
struct Image<'a> {
    out: BufWriter<&'a File>,
    length: u64,
    /// The L2 entry of each cluster of the disk that is stored.
    entries: BTreeMap<u64, u64>,
    /// For each cluster of the file.
    references: Vec<u16>,
}

impl<'a> Image<'a> {
    fn new(file: &'a File) -> Result<Self> {
        let out = BufWriter::with_capacity(1 << 20, file);
        let mut image = Self { out, length: 0, entries: BTreeMap::new(), references: Vec::new() };
        // The header's place.
        image.append_clusters(&[0])?;
        Ok(image)
    }

    /// Waits for the disk too, so that little is left to wait for at the end.
    fn store(&mut self, clusters: Vec<(u64, Vec<u8>)>) -> Result<()> {
        clusters.iter().try_for_each(|(index, bytes)| self.add(*index, bytes))?;
        Ok(self.out.get_ref().sync_data()?)
    }

    fn add(&mut self, index: u64, bytes: &[u8]) -> Result<()> {
        let entry = if bytes.len() as u64 == CLUSTER {
            COPIED | self.append_clusters(bytes)?
        } else {
            let start = self.append(bytes)?;
            let further = (self.length - 1) / SECTOR - start / SECTOR;
            COMPRESSED | further << SECTORS_SHIFT | start
        };
        self.entries.insert(index, entry);
        Ok(())
    }

    /// Writes the tables, and returns the header.
    fn finish(mut self, size: u64, compression: Compression) -> Result<Vec<u8>> {
        let mut l1 = vec![0; size.div_ceil(CLUSTER * POINTERS) as usize];
        let mut entries = std::mem::take(&mut self.entries).into_iter().peekable();
        while let Some(table) = entries.peek().map(|(index, _)| index / POINTERS) {
            let mut l2 = vec![0; POINTERS as usize];
            while let Some((index, entry)) = entries.next_if(|(index, _)| index / POINTERS == table)
            {
                l2[(index % POINTERS) as usize] = entry;
            }
            l1[table as usize] = COPIED | self.append_table(&l2)?;
        }
        let l1_offset = self.append_table(&l1)?;
        let (refcount_offset, refcount_clusters) = self.append_refcounts()?;
        self.out.flush()?;

        let zstd = compression == Compression::Zstd;
        let fields: [&[u8]; 14] = [
            b"QFI\xfb",
            &3u32.to_be_bytes(),
            &[0; 12], // No backing file.
            &CLUSTER_BITS.to_be_bytes(),
            &size.to_be_bytes(),
            &[0; 4], // No encryption.
            &(l1.len() as u32).to_be_bytes(),
            &l1_offset.to_be_bytes(),
            &refcount_offset.to_be_bytes(),
            &(refcount_clusters as u32).to_be_bytes(),
            &[0; 12], // No snapshots.
            &(u64::from(zstd) * OTHER_COMPRESSION).to_be_bytes(),
            &[0; 16], // No compatible or self-clearing features.
            // The counts' 2^4 bits, the header's length, and the compression type.
            &[0, 0, 0, 4, 0, 0, 0, 112, u8::from(zstd)],
        ];
        Ok(fields.concat())
    }

    /// The blocks and their table count themselves too. Returns the table's offset and clusters.
    fn append_refcounts(&mut self) -> Result<(u64, u64)> {
        let (before, mut blocks) = (self.references.len() as u64, 1u64);
        while blocks * COUNTS < before + blocks + blocks.div_ceil(POINTERS) {
            blocks += 1;
        }
        let own = std::iter::repeat_n(&1, (blocks + blocks.div_ceil(POINTERS)) as usize);
        let mut counts: Vec<u8> =
            self.references.iter().chain(own).flat_map(|count| count.to_be_bytes()).collect();
        counts.resize((blocks * CLUSTER) as usize, 0);
        let first = self.append_clusters(&counts)?;
        let table: Vec<u64> = (0..blocks).map(|block| first + block * CLUSTER).collect();
        Ok((self.append_table(&table)?, blocks.div_ceil(POINTERS)))
    }

    fn append_table(&mut self, entries: &[u64]) -> Result<u64> {
        self.append_clusters(&entries.iter().flat_map(|it| it.to_be_bytes()).collect::<Vec<_>>())
    }

    /// Gives `bytes` clusters of their own, and returns their offset.
    fn append_clusters(&mut self, bytes: &[u8]) -> Result<u64> {
        self.pad()?;
        let start = self.append(bytes)?;
        self.pad()?;
        Ok(start)
    }

    fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        let start = self.length;
        self.out.write_all(bytes)?;
        self.length += bytes.len() as u64;
        self.references.resize(self.length.div_ceil(CLUSTER) as usize, 0);
        self.references[(start / CLUSTER) as usize..].iter_mut().for_each(|count| *count += 1);
        Ok(start)
    }

    fn pad(&mut self) -> Result<()> {
        let end = self.length.next_multiple_of(CLUSTER);
        self.out.write_all(&vec![0; (end - self.length) as usize])?;
        self.length = end;
        Ok(())
    }
}
