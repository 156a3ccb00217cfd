//! Works out which bytes of a disk change when files in one of its FAT volumes do. The disk itself is only read.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom, Write};

use anyhow::{Context, Result};

use crate::formats::medium::Medium;
use crate::formats::partition_table::TableEntry;

const BLOCK: u64 = 64 << 10;

/// The path of a file, and its new contents. `None` removes the file.
pub(crate) type FileChange = (String, Option<Vec<u8>>);

/// Returns the bytes to write to `disk`, each run with its offset. `partition` holds the FAT volume.
pub(crate) fn edit(
    disk: &dyn Medium,
    partition: &TableEntry,
    files: &[FileChange],
) -> Result<Vec<(u64, Vec<u8>)>> {
    let mut volume = Volume { disk, partition, position: 0, blocks: BTreeMap::new() };
    let fat = fatfs::FileSystem::new(&mut volume, fatfs::FsOptions::new())?;
    for (path, contents) in files {
        apply(&fat.root_dir(), path.trim_start_matches('/'), contents.as_deref())
            .with_context(|| format!("cannot change {path:?}"))?;
    }
    fat.unmount()?;

    let changed: Vec<_> = volume.blocks.into_iter().filter(|(_, block)| block.changed).collect();
    let runs = changed.chunk_by(|a, b| a.0 + 1 == b.0).map(|run| {
        let bytes = run.iter().map(|(_, block)| &block.bytes[..]).collect::<Vec<_>>().concat();
        (partition.start.bytes() + run[0].0 * BLOCK, bytes)
    });
    Ok(runs.collect())
}

fn apply(root: &fatfs::Dir<&mut Volume>, path: &str, contents: Option<&[u8]>) -> io::Result<()> {
    let Some(contents) = contents else { return root.remove(path) };
    for (end, _) in path.match_indices('/') {
        root.create_dir(&path[..end])?;
    }
    let mut file = root.create_file(path)?;
    file.write_all(contents)?;
    file.truncate()
}

struct Block {
    bytes: Vec<u8>,
    changed: bool,
}

/// A partition whose writes stay in memory.
struct Volume<'a> {
    disk: &'a dyn Medium,
    partition: &'a TableEntry,
    position: u64,
    blocks: BTreeMap<u64, Block>,
}

impl Volume<'_> {
    /// Calls `access` with the block at the current position and a range of up to `length` bytes in it, and then
    /// advances past that range.
    fn access_block(
        &mut self,
        length: usize,
        access: impl FnOnce(&mut Block, std::ops::Range<usize>),
    ) -> io::Result<usize> {
        if self.position >= self.partition.size.bytes() {
            return Ok(0);
        }
        let (index, start) = (self.position / BLOCK, (self.position % BLOCK) as usize);
        let block = match self.blocks.entry(index) {
            std::collections::btree_map::Entry::Occupied(known) => known.into_mut(),
            std::collections::btree_map::Entry::Vacant(place) => {
                let size = BLOCK.min(self.partition.size.bytes() - index * BLOCK) as usize;
                let bytes = self
                    .disk
                    .read(self.partition.start.bytes() + index * BLOCK, size)
                    .map_err(io::Error::other)?;
                place.insert(Block { bytes, changed: false })
            }
        };
        let length = length.min(block.bytes.len() - start);
        access(block, start..start + length);
        self.position += length as u64;
        Ok(length)
    }
}

impl Read for Volume<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.access_block(buffer.len(), |block, range| {
            buffer[..range.len()].copy_from_slice(&block.bytes[range])
        })
    }
}

impl Write for Volume<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.access_block(bytes.len(), |block, range| {
            let (new, old) = (&bytes[..range.len()], &mut block.bytes[range]);
            block.changed |= new != old;
            old.copy_from_slice(new);
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Volume<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(offset) => offset,
            SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
            SeekFrom::End(offset) => self.partition.size.bytes().saturating_add_signed(offset),
        };
        Ok(self.position)
    }
}
