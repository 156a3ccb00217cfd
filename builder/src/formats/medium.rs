//! Anything that bytes can be read from by offset: a file, memory, or the disk inside a qcow2 file.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use zerocopy::{FromBytes, IntoBytes};

pub(crate) trait Medium {
    fn size(&self) -> u64;

    /// Fills `buffer` from `start` on. The caller has checked that this range lies within the medium.
    fn fill(&self, start: u64, buffer: &mut [u8]) -> Result<()>;

    /// An offset, from `start` on, before which the medium holds only zeros. It lets a copy skip unused space.
    fn next_data(&self, start: u64) -> Result<u64> {
        Ok(start)
    }

    /// The regular file whose bytes are exactly those of the medium, if there is one.
    fn plain_file(&self) -> Option<&Path> {
        None
    }

    fn read(&self, start: u64, length: usize) -> Result<Vec<u8>> {
        let fits = start.checked_add(length as u64).is_some_and(|end| end <= self.size());
        ensure!(fits, "it is truncated: it ends before offset {start} and {length} bytes");
        let mut bytes = vec![0; length];
        self.fill(start, &mut bytes)?;
        Ok(bytes)
    }
}

/// Reads a structure at the offset `start`.
pub(super) fn read_struct<T: FromBytes + IntoBytes>(medium: &dyn Medium, start: u64) -> Result<T> {
    let mut value = T::new_zeroed();
    value.as_mut_bytes().copy_from_slice(&medium.read(start, size_of::<T>())?);
    Ok(value)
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

/// A regular file or a block device.
pub(crate) struct RawFile {
    file: File,
    path: PathBuf,
    size: u64,
}

impl RawFile {
    /// Opens `path` for reading. Errors do not name the file, so the caller must add that.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let kind = path.metadata()?.file_type();
        ensure!(kind.is_file() || kind.is_block_device(), "it is not a file");
        let mut file = File::open(path)?;
        Ok(Self { size: file.seek(SeekFrom::End(0))?, file, path: path.into() })
    }
}

impl Medium for RawFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn fill(&self, start: u64, buffer: &mut [u8]) -> Result<()> {
        Ok(self.file.read_exact_at(buffer, start)?)
    }

    fn next_data(&self, start: u64) -> Result<u64> {
        Ok(match rustix::fs::seek(&self.file, rustix::fs::SeekFrom::Data(start)) {
            Ok(offset) => offset,
            Err(rustix::io::Errno::NXIO) => self.size.max(start),
            // A block device cannot say where its data is.
            Err(_) => start,
        })
    }

    fn plain_file(&self) -> Option<&Path> {
        Some(&*self.path).filter(|path| path.is_file())
    }
}
