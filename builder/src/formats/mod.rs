//! The formats that ksbake reads and writes itself, each with its reader beside its writer.
//!
//! They work on bytes, and only `medium` and `disk_image` open files. The readers of disks expect an image that
//! nobody vouches for: they allocate nothing on its word alone, and each of their loops has a bound.

pub(crate) mod checksum;
pub(crate) mod disk_image;
pub(crate) mod esp;
pub(crate) mod fat;
mod fs_kind;
#[cfg(feature = "fuzzing")]
mod fuzzing;
pub(crate) mod lock;
pub(crate) mod luks;
pub(crate) mod lvm;
pub(crate) mod medium;
pub(crate) mod os_release;
pub(crate) mod partition_table;
pub(crate) mod qcow2;
pub(crate) mod text;

pub(crate) use fs_kind::FsKind;
#[cfg(feature = "fuzzing")]
pub use fuzzing::fuzz_disk;

/// The size of a sector on the disks that ksbake writes.
pub(crate) const SECTOR: u64 = 512;
