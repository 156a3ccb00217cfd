//! Tells GRUB's first two sectors where they lie on the disk, as grub-bios-setup does with a real one.
//! The offsets are those of GRUB's include/grub/i386/pc/boot.h.

use anyhow::{Result, ensure};

use crate::formats::SECTOR;
use crate::size::Size;
use crate::stages::boot::BiosLoader;

/// The part of the first sector that the partition table leaves to code.
const BOOT_CODE: usize = 440;
const KERNEL_SECTOR: usize = 0x5c;
/// A jump over the correction for firmware that names the wrong drive. Hard disks get the correction.
const DRIVE_CHECK: usize = 0x66;
const NO_OPERATION: u8 = 0x90;
/// The last entry of the list, in the core's first sector, of where the rest lies.
const BLOCK_LIST: usize = 0x200 - 12;

/// The code for the disk's first sector, and the core, for a core that lies at `start`.
pub(super) fn point_at(loader: &BiosLoader, start: Size) -> Result<(Vec<u8>, Vec<u8>)> {
    ensure!(
        loader.boot.len() as u64 == SECTOR && loader.core.len() as u64 > SECTOR,
        "the image's GRUB is damaged: its boot.img or core image has the wrong size"
    );
    let (mut boot, mut core) = (loader.boot[..BOOT_CODE].to_vec(), loader.core.clone());
    let sector = start.bytes() / SECTOR;
    boot[KERNEL_SECTOR..][..8].copy_from_slice(&sector.to_le_bytes());
    boot[DRIVE_CHECK..][..2].fill(NO_OPERATION);
    core[BLOCK_LIST..][..8].copy_from_slice(&(sector + 1).to_le_bytes());
    Ok((boot, core))
}
