//! Reads a kernel. Some distributions ship it compressed as a whole, which firmware cannot start.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::files::read_input;
use super::{Cmd, find_program};
use crate::error::OrBadInput;

const MAX_BYTES: u64 = 512 << 20;
/// The formats that a program of the host decompresses, each with its magic number, that program and its options.
const BY_PROGRAM: [(&[u8], &str, &[&str]); 6] = [
    (b"\xfd7zXZ\0", "xz", &["--single-stream"]),
    (b"\x5d\0\0", "xz", &["--format=lzma"]),
    (b"BZh", "bzip2", &[]),
    (b"\x02\x21\x4c\x18", "lz4", &[]),
    (b"\x04\x22\x4d\x18", "lz4", &[]),
    (b"\x89LZO", "lzop", &[]),
];

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let plain = unpack(read_input(path)?);
    plain.with_context(|| format!("cannot decompress {}", path.display())).or_bad_input()
}

/// Returns the kernel that firmware can start, which is `bytes` themselves unless they are compressed.
pub(crate) fn unpack(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let Some(plain) = decompress(&bytes)? else { return Ok(bytes) };
    ensure!(decompress(&plain)?.is_none(), "it is compressed twice");
    Ok(plain)
}

/// Returns `None` if `bytes` are not compressed.
fn decompress(bytes: &[u8]) -> Result<Option<Vec<u8>>> {
    let reader: Box<dyn Read> = match bytes {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::GzDecoder::new(bytes)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(zstd::Decoder::with_buffer(bytes)?.single_frame()),
        _ => {
            let Some((_, program, options)) =
                BY_PROGRAM.iter().find(|(magic, ..)| bytes.starts_with(magic))
            else {
                return Ok(None);
            };
            if find_program(program).is_none() {
                bail!("that takes {program}; install it, or decompress the kernel first");
            }
            return Cmd::new(program)
                .args(["-d", "-c"])
                .args(*options)
                .stdin(bytes)
                .output_bytes()
                .map(Some);
        }
    };
    let mut plain = Vec::new();
    ensure!(
        (reader.take(MAX_BYTES).read_to_end(&mut plain)? as u64) < MAX_BYTES,
        "it is larger than any kernel"
    );
    Ok(Some(plain))
}

/// Returns the release of a self-decompressing kernel, whose header is defined in the kernel's zboot-header.S.
pub(crate) fn compressed_release(kernel: &[u8]) -> Option<String> {
    let offset = u32::from_le_bytes(*kernel.get(4..)?.strip_prefix(b"zimg")?.first_chunk()?);
    let plain = decompress(kernel.get(offset as usize..)?).ok()??;
    ksbake_uki::kernel_release(&plain).map(str::to_owned)
}
