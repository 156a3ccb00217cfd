//! Holds the bytes of a section. They can stay in their files until they are written, so that a large initrd is
//! never in memory as a whole.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

/// A chunk of this size is small enough to stay in the processor's cache between reading, hashing and writing.
const CHUNK: usize = 256 * 1024;

/// Bytes of a known length that can be written any number of times.
#[derive(Debug, Default)]
pub struct Content<'a> {
    pieces: Vec<Piece<'a>>,
}

#[derive(Debug)]
enum Piece<'a> {
    Memory(Cow<'a, [u8]>),
    File { file: File, path: PathBuf, len: u64 },
}

impl<'a> Content<'a> {
    /// Opens a file, to be read when the content is written. A pipe has no length, so it is read at once.
    ///
    /// As with [`File::open`], an error here leaves it to the caller to name `path`. Later read errors name it.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() > 0 {
            let piece = Piece::File { file, path: path.into(), len: metadata.len() };
            return Ok(Self { pieces: vec![piece] });
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(bytes.into())
    }

    pub(crate) fn len(&self) -> u64 {
        let len = |piece: &Piece| match piece {
            Piece::Memory(bytes) => bytes.len() as u64,
            Piece::File { len, .. } => *len,
        };
        self.pieces.iter().map(len).sum()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.pieces.extend(other.pieces);
    }

    /// Adds zeros up to a multiple of `alignment`.
    pub(crate) fn pad(&mut self, alignment: u64) {
        let missing = self.len().next_multiple_of(alignment) - self.len();
        self.append(vec![0; missing as usize].into());
    }

    /// The bytes of a short text. If its file cannot be read, that is reported when the image is written.
    pub(crate) fn to_text(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = self.write_to(&mut bytes);
        bytes
    }

    pub(crate) fn write_to(&self, out: &mut dyn Write) -> io::Result<()> {
        self.pieces.iter().try_for_each(|piece| match piece {
            Piece::Memory(bytes) => bytes.chunks(CHUNK).try_for_each(|chunk| out.write_all(chunk)),
            Piece::File { file, path, len } => copy(file, path, *len, out),
        })
    }
}

/// Copies a file that must still have the length `len`, because the headers already state that length.
fn copy(file: &File, path: &Path, len: u64, out: &mut dyn Write) -> io::Result<()> {
    let named = |error: io::Error| {
        io::Error::new(error.kind(), format!("cannot read {}: {error}", path.display()))
    };
    let mut buffer = vec![0; CHUNK];
    for offset in (0..len).step_by(CHUNK) {
        let chunk = &mut buffer[..(len - offset).min(CHUNK as u64) as usize];
        file.read_exact_at(chunk, offset).map_err(named)?;
        out.write_all(chunk)?;
    }
    if file.metadata().map_err(named)?.len() != len {
        return Err(named(io::Error::other("it changed while it was being read")));
    }
    Ok(())
}

impl<'a> From<&'a [u8]> for Content<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self { pieces: vec![Piece::Memory(bytes.into())] }
    }
}

impl<'a> From<&'a str> for Content<'a> {
    fn from(text: &'a str) -> Self {
        text.as_bytes().into()
    }
}

impl From<Vec<u8>> for Content<'_> {
    fn from(bytes: Vec<u8>) -> Self {
        Self { pieces: vec![Piece::Memory(bytes.into())] }
    }
}
