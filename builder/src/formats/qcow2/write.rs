//! Writes a qcow2 version 3 file in one pass: the data first, then the tables that describe it.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;
use zerocopy::IntoBytes;

use super::{
    COMPRESSED, COMPRESSION_ZSTD, Compression, Header, MAGIC, OTHER_COMPRESSION, sectors_shift,
};
use crate::formats::SECTOR;

const CLUSTER_BITS: u32 = 16;
pub(crate) const CLUSTER: u64 = 1 << CLUSTER_BITS;
/// The number of entries in one cluster of an L2 table or of the refcount table.
const POINTERS: u64 = CLUSTER / 8;
/// The number of 16-bit reference counts in a refcount block.
const COUNTS: u64 = CLUSTER / 2;
/// Each reference count is 2^4 bits wide.
const REFCOUNT_ORDER: u32 = 4;
/// The flag that marks a cluster or table with exactly one reference ("Cluster mapping").
const COPIED: u64 = 1 << 63;

/// A qcow2 file that is being written.
pub(crate) struct Writer<W> {
    out: W,
    length: u64,
    /// The L2 entry of each stored cluster, keyed by the cluster's index in the virtual disk.
    entries: BTreeMap<u64, u64>,
    /// The reference count of each cluster of the file.
    references: Vec<u16>,
}

impl<W: Write> Writer<W> {
    pub(crate) fn new(out: W) -> Result<Self> {
        let mut image = Self { out, length: 0, entries: BTreeMap::new(), references: Vec::new() };
        // The first cluster is reserved for the header.
        image.append_clusters(&[0])?;
        Ok(image)
    }

    /// Stores the cluster `index` of the disk, and returns its offset in the file. If `bytes` is shorter than a cluster,
    /// it is taken to be compressed.
    pub(crate) fn add(&mut self, index: u64, bytes: &[u8]) -> Result<u64> {
        let (flags, start) = if bytes.len() as u64 == CLUSTER {
            (COPIED, self.append_clusters(bytes)?)
        } else {
            let start = self.append(bytes)?;
            let additional_sectors = (self.length - 1) / SECTOR - start / SECTOR;
            (COMPRESSED | additional_sectors << sectors_shift(CLUSTER_BITS), start)
        };
        self.entries.insert(index, flags | start);
        Ok(start)
    }

    /// Writes the tables, and returns the header, which the caller writes over the start of the file.
    pub(crate) fn finish(mut self, size: u64, compression: Compression) -> Result<Vec<u8>> {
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
        let header = Header {
            magic: MAGIC,
            version: 3.into(),
            cluster_bits: CLUSTER_BITS.into(),
            size: size.into(),
            l1_entries: (l1.len() as u32).into(),
            l1_offset: l1_offset.into(),
            refcount_table_offset: refcount_offset.into(),
            refcount_table_clusters: (refcount_clusters as u32).into(),
            incompatible_features: (if zstd { OTHER_COMPRESSION } else { 0 }).into(),
            refcount_order: REFCOUNT_ORDER.into(),
            length: (size_of::<Header>() as u32).into(),
            compression_type: if zstd { COMPRESSION_ZSTD } else { 0 },
            ..Header::default()
        };
        Ok(header.as_bytes().to_vec())
    }

    /// Appends the refcount blocks and the refcount table, which must also count their own clusters. Returns the
    /// table's offset and its length in clusters.
    fn append_refcounts(&mut self) -> Result<(u64, u64)> {
        let (before, mut blocks) = (self.references.len() as u64, 1u64);
        while blocks * COUNTS < before + blocks + blocks.div_ceil(POINTERS) {
            blocks += 1;
        }
        let own_counts = std::iter::repeat_n(&1, (blocks + blocks.div_ceil(POINTERS)) as usize);
        let mut counts: Vec<u8> = self
            .references
            .iter()
            .chain(own_counts)
            .flat_map(|count| count.to_be_bytes())
            .collect();
        counts.resize((blocks * CLUSTER) as usize, 0);
        let first = self.append_clusters(&counts)?;
        let table: Vec<u64> = (0..blocks).map(|block| first + block * CLUSTER).collect();
        Ok((self.append_table(&table)?, blocks.div_ceil(POINTERS)))
    }

    fn append_table(&mut self, entries: &[u64]) -> Result<u64> {
        let bytes: Vec<u8> = entries.iter().flat_map(|entry| entry.to_be_bytes()).collect();
        self.append_clusters(&bytes)
    }

    /// Appends `bytes` in clusters that hold nothing else, and returns their offset.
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
