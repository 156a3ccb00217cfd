//! FAT, the file system of the EFI system partition. Section numbers are those of Microsoft's FAT specification.

mod edit;
mod read;
mod write;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(crate) use self::edit::{FileChange, edit};
pub(crate) use self::read::Fat;
pub(crate) use self::write::{FolderStart, format, mount};

/// The first byte of a record that is not in use.
const DELETED: u8 = 0xe5;

/// A directory entry as it is stored on the disk (section 6).
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Record {
    /// Eight characters of the stem and three of the extension, each padded with spaces.
    name: [u8; 11],
    attributes: u8,
    /// Whether the stem and the extension are shown in lower case.
    case_flags: u8,
    _creation_and_access_times: [u8; 7],
    cluster_high: U16,
    _write_time: [u8; 4],
    cluster_low: U16,
    size: U32,
}
