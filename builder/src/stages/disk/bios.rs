//! Patches GRUB's boot sector and core image with the core's position on the disk, as grub-bios-setup does on a real
//! disk. The offsets come from GRUB's include/grub/i386/pc/boot.h.

use anyhow::{Result, ensure};

use crate::formats::SECTOR;
use crate::size::Size;
use crate::stages::boot::BiosLoader;

/// The number of bytes at the start of the first sector that the partition table leaves for boot code.
const BOOT_CODE: usize = 440;
const KERNEL_SECTOR: usize = 0x5c;
/// The offset of a jump that skips GRUB's workaround for firmware that passes the wrong drive number. Hard disks need
/// the workaround, so the jump is overwritten.
const DRIVE_CHECK: usize = 0x66;
const NO_OPERATION: u8 = 0x90;
/// The offset of the last entry of the block list in the core's first sector. That list says where the rest of the core
/// lies.
const BLOCK_LIST: usize = 0x200 - 12;

/// Returns the boot code for the disk's first sector and the core image, both patched for a core that lies at `start`.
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
