//! The formats that ksbake reads and writes itself. Each format's reader and writer are in the same module.
//!
//! These modules work on bytes; only `medium` and `disk_image` open files. The disk readers treat an image as
//! untrusted: they check each size that it declares before allocating memory, and all their loops are bounded.

pub(crate) mod checksum;
pub(crate) mod cmdline;
pub(crate) mod disk_image;
pub(crate) mod esp;
pub(crate) mod fat;
mod fs_kind;
#[cfg(feature = "fuzzing")]
mod fuzzing;
pub(crate) mod ini;
pub(crate) mod lock;
pub(crate) mod luks;
pub(crate) mod lvm;
pub(crate) mod medium;
pub(crate) mod os_release;
pub(crate) mod package;
pub(crate) mod partition_table;
pub(crate) mod qcow2;
pub(crate) mod seed;
pub(crate) mod ssh_key;
pub(crate) mod text;
#[cfg(feature = "libvirt")]
pub(crate) mod user_data;

pub(crate) use fs_kind::FsKind;
#[cfg(feature = "fuzzing")]
pub use fuzzing::{fuzz_disk, fuzz_ini};

/// The size of a sector on the disks that ksbake writes.
pub(crate) const SECTOR: u64 = 512;
