//! A virtual block device, assembled from pieces of sparse files. Any range that no piece covers is a hole.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;

#[derive(Clone)]
enum Source {
    Bytes(Arc<[u8]>),
    File(Arc<File>),
}

#[derive(Clone)]
struct Piece {
    source: Source,
    /// The offset in `source` at which the piece starts.
    offset: u64,
    length: u64,
}

pub(super) struct Device {
    size: u64,
    /// The pieces, by their start on the device. They do not overlap.
    pieces: BTreeMap<u64, Piece>,
}

impl Device {
    pub(super) fn blank(size: u64) -> Self {
        Self { size, pieces: BTreeMap::new() }
    }

    /// Makes a device from the data ranges of the sparse `file`. The `wanted` ranges are included even if they are
    /// holes.
    pub(super) fn from_file(file: File, wanted: &[Range<u64>]) -> io::Result<Self> {
        let mut device = Self::blank(file.metadata()?.len());
        let mut ranges = wanted.to_vec();
        let mut position = 0;
        while position < device.size {
            let start = match seek(&file, SeekFrom::Data(position)) {
                Err(Errno::NXIO) => break,
                start => start?,
            };
            position = seek(&file, SeekFrom::Hole(start))?;
            ranges.push(start..position);
        }
        let source = Source::File(Arc::new(file));
        for Range { start, end } in ranges {
            device.insert(
                start,
                Piece { source: source.clone(), offset: start, length: end - start },
            );
        }
        Ok(device)
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// Overwrites the device with `bytes`, from `start` on.
    pub(super) fn put(&mut self, start: u64, bytes: Vec<u8>) {
        let length = bytes.len() as u64;
        self.insert(start, Piece { source: Source::Bytes(bytes.into()), offset: 0, length });
    }

    /// Overwrites the device with the pieces of `other`, from `start` on.
    pub(super) fn place(&mut self, start: u64, other: Self) {
        for (offset, piece) in other.pieces {
            self.insert(start + offset, piece);
        }
    }

    /// Returns `range` of this device as a device of its own.
    pub(super) fn slice(&self, range: Range<u64>) -> Self {
        let pieces = self.within(range.clone()).map(|(start, piece)| (start - range.start, piece));
        Self { size: range.end - range.start, pieces: pieces.collect() }
    }

    /// Divides the device into blocks of `block` bytes, and returns the numbers of those that hold data, in order.
    pub(super) fn used_blocks(&self, block: u64) -> Vec<u64> {
        let spans = self.pieces.iter();
        let mut blocks: Vec<u64> = spans
            .flat_map(|(start, piece)| start / block..(start + piece.length).div_ceil(block))
            .collect();
        blocks.dedup();
        blocks
    }

    /// Fills `buffer` with the bytes at `position`. Holes and anything past the end read as zeros.
    pub(super) fn read_at(&self, position: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.fill(0);
        for (start, piece) in self.within(position..position + buffer.len() as u64) {
            let part = &mut buffer[(start - position) as usize..][..piece.length as usize];
            match &piece.source {
                Source::File(file) => file.read_exact_at(part, piece.offset)?,
                Source::Bytes(bytes) => {
                    part.copy_from_slice(&bytes[piece.offset as usize..][..part.len()]);
                }
            }
        }
        Ok(())
    }

    fn insert(&mut self, start: u64, piece: Piece) {
        let end = (start + piece.length).min(self.size);
        if start >= end {
            return;
        }
        let covered: Vec<_> =
            self.touching(start..end).map(|(at, old)| (at, old.clone())).collect();
        for (at, old) in covered {
            self.pieces.remove(&at);
            self.pieces
                .extend([0..start, end..u64::MAX].into_iter().filter_map(|kept| old.cut(at, kept)));
        }
        self.pieces.extend(piece.cut(start, start..end));
    }

    fn touching(&self, range: Range<u64>) -> impl Iterator<Item = (u64, &Piece)> {
        let before = self.pieces.range(..range.start).next_back();
        before.into_iter().chain(self.pieces.range(range)).map(|(start, piece)| (*start, piece))
    }

    fn within(&self, range: Range<u64>) -> impl Iterator<Item = (u64, Piece)> {
        self.touching(range.clone())
            .filter_map(move |(start, piece)| piece.cut(start, range.clone()))
    }
}

impl Piece {
    /// Returns the part of this piece that lies within `range`, and where that part starts. The piece itself lies at
    /// `start`.
    fn cut(&self, start: u64, range: Range<u64>) -> Option<(u64, Self)> {
        let (from, to) = (start.max(range.start), (start + self.length).min(range.end));
        let part =
            || Self { offset: self.offset + (from - start), length: to - from, ..self.clone() };
        (from < to).then(|| (from, part()))
    }
}
