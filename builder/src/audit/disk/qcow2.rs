//! Reads qcow2, versions 2 and 3. Section names are those of QEMU's docs/interop/qcow2.rst.

use std::cell::RefCell;
use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::Medium;

/// "Header": the incompatible features.
const CORRUPT: u64 = 1 << 1;
const EXTERNAL_DATA: u64 = 1 << 2;
const OTHER_COMPRESSION: u64 = 1 << 3;
const SUBCLUSTERS: u64 = 1 << 4;
const BACKING_FORMAT_EXTENSION: u64 = 0xe279_2aca;
/// "Cluster mapping".
const OFFSET: u64 = 0x00ff_ffff_ffff_fe00;
const COMPRESSED: u64 = 1 << 62;
const ZERO: u64 = 1;

pub(crate) struct Qcow2 {
    file: Box<dyn Medium>,
    backing: Option<Box<dyn Medium>>,
    size: u64,
    cluster_bits: u64,
    l1_offset: u64,
    /// Of an L2 table.
    entry_bytes: u64,
    zstd: bool,
    last_read: RefCell<Option<(u64, Vec<u8>)>>,
}

fn big(bytes: &[u8], offset: usize, width: usize) -> u64 {
    let field = bytes.get(offset..offset + width).unwrap_or_default();
    field.iter().fold(0, |value, byte| value << 8 | u64::from(*byte))
}

impl Qcow2 {
    pub(crate) const MAGIC: &[u8] = b"QFI\xfb";

    /// `open_backing` gets the name and the format of the backing file, if there is one.
    pub(crate) fn new(
        file: Box<dyn Medium>,
        open_backing: impl FnOnce(&str, Option<&str>) -> Result<Box<dyn Medium>>,
    ) -> Result<Self> {
        let header = file.read(0, 512)?;
        let (version, cluster_bits, size) =
            (big(&header, 4, 4), big(&header, 20, 4), big(&header, 24, 8));
        ensure!(matches!(version, 2 | 3), "it has qcow version {version}, not 2 or 3");
        ensure!(
            (9..=21).contains(&cluster_bits),
            "its qcow2 header has an impossible cluster size"
        );
        let features = if version == 3 { big(&header, 72, 8) } else { 0 };
        let zstd = features & OTHER_COMPRESSION != 0;
        ensure!(features & CORRUPT == 0, "QEMU has marked it as corrupt; see `qemu-img check`");
        ensure!(
            features & EXTERNAL_DATA == 0,
            "its data is in another file, which is never opened"
        );
        ensure!(
            features >> 5 == 0 && (!zstd || header[104] == 1),
            "it uses an unknown qcow2 feature"
        );
        ensure!(big(&header, 32, 4) == 0, "it is encrypted; decrypt it with `qemu-img convert`");

        let entry_bytes = if features & SUBCLUSTERS == 0 { 8 } else { 16 };
        let (l1_entries, l1_offset) = (big(&header, 36, 4), big(&header, 40, 8));
        let covered = size.div_ceil((1 << (2 * cluster_bits)) / entry_bytes) <= l1_entries;
        let is_there = l1_offset.saturating_add(l1_entries * 8) <= file.size();
        ensure!(covered && size < 1 << 62, "its qcow2 header claims more than its tables can map");
        ensure!(is_there, "it is truncated: its tables lie past its end");

        let backing = match (big(&header, 8, 8), big(&header, 16, 4)) {
            (0, _) | (_, 0) => None,
            (_, 1024..) => bail!("its qcow2 header has an impossible backing file name"),
            (offset, length) => {
                let name = file.read(offset, length as usize)?;
                let extensions = if version == 3 { big(&header, 100, 4) } else { 72 };
                let format = backing_format(&header, extensions as usize);
                Some(open_backing(&String::from_utf8_lossy(&name), format)?)
            }
        };
        Ok(Self {
            file,
            backing,
            size,
            cluster_bits,
            l1_offset,
            entry_bytes,
            zstd,
            last_read: None.into(),
        })
    }

    fn cluster(&self, index: u64) -> Result<Vec<u8>> {
        let size = 1 << self.cluster_bits;
        let entries = size as u64 / self.entry_bytes;
        let table = big(&self.file.read(self.l1_offset + index / entries * 8, 8)?, 0, 8) & OFFSET;
        let entry = match table {
            0 => Vec::new(),
            _ => self
                .file
                .read(table + index % entries * self.entry_bytes, self.entry_bytes as usize)?,
        };
        let (word, offset) = (big(&entry, 0, 8), big(&entry, 0, 8) & OFFSET);
        if word & COMPRESSED != 0 {
            return self
                .inflate(word)
                .with_context(|| format!("cluster {index} cannot be decompressed"));
        }
        // Two bits for each of 32 subclusters: whether it is zero, and whether it is allocated.
        let (zero, allocated) = match self.entry_bytes {
            8 => (
                if word & ZERO == 0 { 0 } else { u64::MAX },
                if offset == 0 { 0 } else { u64::MAX },
            ),
            _ => (big(&entry, 8, 4), big(&entry, 12, 4)),
        };
        let (mut bytes, part) = (vec![0; size], size / 32);
        for (number, buffer) in
            bytes.chunks_mut(part).enumerate().filter(|(it, _)| zero >> it & 1 == 0)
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

    /// "Compressed Clusters Descriptor".
    fn inflate(&self, word: u64) -> Result<Vec<u8>> {
        let shift = 62 - (self.cluster_bits - 8);
        let (offset, sectors) = (word % (1 << shift), ((word % (1 << 62)) >> shift) + 1);
        let mut packed = vec![0; (sectors * 512 - offset % 512) as usize];
        fill_to_end(&*self.file, offset, &mut packed)?;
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

/// Fills as much of `buffer` as `medium` has from `start` on.
fn fill_to_end(medium: &dyn Medium, start: u64, buffer: &mut [u8]) -> Result<()> {
    match medium.size().saturating_sub(start).min(buffer.len() as u64) as usize {
        0 => Ok(()),
        length => medium.fill(start, &mut buffer[..length]),
    }
}

/// "Header extensions".
fn backing_format(header: &[u8], mut offset: usize) -> Option<&str> {
    loop {
        let (kind, length) = (big(header, offset, 4), big(header, offset + 4, 4) as usize);
        let data = header.get(offset + 8..offset + 8 + length).filter(|_| kind != 0)?;
        if kind == BACKING_FORMAT_EXTENSION {
            return str::from_utf8(data).ok();
        }
        offset += 8 + length.next_multiple_of(8);
    }
}

impl Medium for Qcow2 {
    fn size(&self) -> u64 {
        self.size
    }

    fn fill(&self, mut start: u64, mut buffer: &mut [u8]) -> Result<()> {
        let mut last = self.last_read.borrow_mut();
        while !buffer.is_empty() {
            let index = start >> self.cluster_bits;
            let (_, cluster) = match &mut *last {
                Some(known) if known.0 == index => known,
                other => other.insert((index, self.cluster(index)?)),
            };
            let rest = &cluster[(start % cluster.len() as u64) as usize..];
            let (now, later) = buffer.split_at_mut(rest.len().min(buffer.len()));
            now.copy_from_slice(&rest[..now.len()]);
            (start, buffer) = (start + now.len() as u64, later);
        }
        Ok(())
    }
}
