//! Reads the release, as `uname -r` prints it, out of a kernel image.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, KnownLayout};

/// The offset of [`SetupHeader`] in an x86 kernel.
const SETUP_START: usize = 0x200;
const SETUP_MAGIC: [u8; 4] = *b"HdrS";

/// A part of "The Real-Mode Kernel Header" (the kernel's Documentation/arch/x86/boot.rst).
#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct SetupHeader {
    jump: U16,
    magic: [u8; 4],
    protocol_version: U16,
    realmode_switch: U32,
    start_sys_seg: U16,
    /// The offset of the version string from [`SETUP_START`], or zero if there is none.
    kernel_version: U16,
}

const BANNER: &[u8] = b"Linux version ";
/// The length of a `utsname` field.
const MAX_RELEASE: usize = 64;

/// Finds the release of an x86 kernel, or of an uncompressed kernel for any architecture.
pub fn release(kernel: &[u8]) -> Option<&str> {
    from_setup_header(kernel).or_else(|| from_banner(kernel))
}

fn from_setup_header(kernel: &[u8]) -> Option<&str> {
    let setup = kernel.get(SETUP_START..)?;
    let (header, _) = SetupHeader::ref_from_prefix(setup).ok()?;
    if header.magic != SETUP_MAGIC || header.kernel_version == 0 {
        return None;
    }
    first_word(setup.get(header.kernel_version.get().into()..)?)
}

/// An uncompressed kernel, as on aarch64, holds its boot banner as plain text.
fn from_banner(kernel: &[u8]) -> Option<&str> {
    (0..kernel.len()).find_map(|start| first_word(kernel[start..].strip_prefix(BANNER)?))
}

/// The word with which `text` starts, if it can be a release: it starts with a digit and fits a `utsname` field.
fn first_word(text: &[u8]) -> Option<&str> {
    let end = text.iter().take(MAX_RELEASE + 1).position(|byte| !byte.is_ascii_graphic())?;
    str::from_utf8(&text[..end]).ok().filter(|word| word.starts_with(|c: char| c.is_ascii_digit()))
}
