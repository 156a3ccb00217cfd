//! Reads the FAT volumes of a disk image that nobody vouches for. Nothing is allocated on the image's say-so,
//! and every loop has a bound. This folder uses nothing else of the crate, so that the fuzzer can include it.

mod fat;
mod qcow2;
mod table;

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub(crate) use self::fat::Fat;
pub(crate) use self::qcow2::Qcow2;
pub(crate) use self::table::{Partition, Role, partitions};

const MAX_BACKING_FILES: usize = 16;

/// Bytes at offsets.
pub(crate) trait Medium {
    fn size(&self) -> u64;

    /// `start` and the buffer lie within the size.
    fn fill(&self, start: u64, buffer: &mut [u8]) -> Result<()>;

    fn read(&self, start: u64, length: usize) -> Result<Vec<u8>> {
        let fits = start.checked_add(length as u64).is_some_and(|end| end <= self.size());
        ensure!(fits, "it is truncated: it ends before offset {start} and {length} bytes");
        let mut bytes = vec![0; length];
        self.fill(start, &mut bytes)?;
        Ok(bytes)
    }
}

impl Medium for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn fill(&self, start: u64, buffer: &mut [u8]) -> Result<()> {
        buffer.copy_from_slice(&self[start as usize..][..buffer.len()]);
        Ok(())
    }
}

struct Raw(File, u64);

impl Medium for Raw {
    fn size(&self) -> u64 {
        self.1
    }

    fn fill(&self, start: u64, buffer: &mut [u8]) -> Result<()> {
        Ok(self.0.read_exact_at(buffer, start)?)
    }
}

/// Opens a qcow2 or raw image. One that builds on another is refused without `follow_backing`.
pub(crate) fn open(path: &Path, follow_backing: bool) -> Result<Box<dyn Medium>> {
    open_as(path, None, if follow_backing { MAX_BACKING_FILES } else { 0 })
}

fn open_as(path: &Path, format: Option<&str>, backing_files: usize) -> Result<Box<dyn Medium>> {
    use std::os::unix::fs::FileTypeExt;

    let kind = path.metadata()?.file_type();
    ensure!(kind.is_file() || kind.is_block_device(), "it is not a file");
    let mut file = File::open(path)?;
    let size = file.seek(SeekFrom::End(0))?;
    let raw = Raw(file, size);
    if format == Some("raw") || raw.read(0, 4)? != Qcow2::MAGIC {
        return Ok(Box::new(raw));
    }
    let image = Qcow2::new(Box::new(raw), |name, format| {
        if backing_files == 0 {
            bail!("it builds on the file {name:?}; if you trust that name, give --follow-backing");
        }
        open_as(&path.with_file_name("").join(name), format, backing_files - 1)
            .with_context(|| format!("its backing file {name:?}"))
    })?;
    Ok(Box::new(image))
}

/// The little-endian number in `width` bytes at `offset`, which the caller has read.
fn little(bytes: &[u8], offset: usize, width: usize) -> u64 {
    bytes[offset..offset + width].iter().rev().fold(0, |value, byte| value << 8 | u64::from(*byte))
}

pub(crate) fn utf16(bytes: &[u8]) -> String {
    let units = bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair));
    String::from_utf16_lossy(&units.take_while(|unit| *unit != 0).collect::<Vec<_>>())
}
