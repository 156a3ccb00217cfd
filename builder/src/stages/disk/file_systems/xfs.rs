//! Makes an XFS file system, and locates its log.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::{Job, SOURCE, VOLUME};

pub(super) const PROGRAM: &str = "mkfs.xfs";
pub(super) const FILLS_FROM_FOLDER: (u32, u32) = (6, 17);

/// The features that some supported kernel or GRUB cannot read. Each has the first version of mkfs.xfs that knows it,
/// and the option that sets it.
const TOO_NEW: [((u32, u32), &str, &str); 4] = [
    ((5, 19), "-i", "nrext64"),
    ((6, 10), "-i", "exchange"),
    ((6, 10), "-n", "parent"),
    ((6, 13), "-m", "metadir"),
];

pub(super) fn make(job: &Job, source: &Path, volume: &Path) -> Result<()> {
    let tool = job.tool(PROGRAM)?;
    let mut mkfs = job.mkfs(&tool, source, volume)?.args(job.options());
    if job.epoch.is_set() {
        mkfs = mkfs.env("DETERMINISTIC_SEED", "1");
    }
    for (since, option, feature) in TOO_NEW {
        let chosen = job.file_system.mkfs_options.iter().any(|word| word.contains(feature));
        if tool.version >= since && !chosen {
            mkfs = mkfs.args([option, &format!("{feature}=0")]);
        }
    }
    let mkfs = mkfs.args(["-m", &format!("uuid={}", job.file_system.uuid)]);
    if tool.version >= FILLS_FROM_FOLDER {
        return mkfs.args(["-p", SOURCE, VOLUME]).run();
    }
    mkfs.arg(VOLUME).run()?;
    job.fill_mounted(source, volume, |_| Ok(()))
}

/// The start of `struct xfs_dsb`, in xfsprogs's libxfs/xfs_format.h.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Superblock {
    _magic: U32,
    block_size: U32,
    _sizes_and_uuid: [u8; 40],
    /// The log's position: the allocation group in the high bits, and the block within that group in the low bits.
    log_start: U64,
    _inodes_and_extent_size: [u8; 28],
    group_blocks: U32,
    _group_and_bitmap_counts: [u8; 8],
    log_blocks: U32,
    _version_to_inode_bits: [u8; 24],
    group_bits: u8,
}

/// Returns the byte range of the log, which mkfs clears without writing to it.
pub(super) fn log(volume: &File) -> Result<Range<u64>> {
    let mut superblock = Superblock::new_zeroed();
    volume.read_exact_at(superblock.as_mut_bytes(), 0)?;
    let [block_size, group_blocks, log_blocks] =
        [superblock.block_size, superblock.group_blocks, superblock.log_blocks]
            .map(|field| u64::from(field.get()));
    let (log_start, group_bits) = (superblock.log_start.get(), u32::from(superblock.group_bits));
    let range = || {
        let group = log_start.checked_shr(group_bits)?;
        let block =
            group.checked_mul(group_blocks)?.checked_add(log_start - (group << group_bits))?;
        let start = block.checked_mul(block_size)?;
        Some(start..start.checked_add(log_blocks * block_size)?)
    };
    range().context("mkfs.xfs wrote a damaged superblock")
}
