//! GPT partition types.

use gpt::partition_types as known;
use uuid::Uuid;

pub(crate) const BIOS_BOOT: Uuid = known::BIOS.guid;
pub(crate) const ESP: Uuid = known::EFI.guid;
pub(crate) const LINUX: Uuid = known::LINUX_FS.guid;
pub(crate) const LVM: Uuid = known::LINUX_LVM.guid;
pub(crate) const SWAP: Uuid = known::LINUX_SWAP.guid;
pub(crate) const BASIC_DATA: Uuid = known::BASIC.guid;
pub(crate) const PREP_BOOT: Uuid = uuid::uuid!("9e1a2d38-c612-4316-aa26-8b49521e5a8b");
/// The extended boot loader partition, in which systemd-boot looks for entries too.
pub(crate) const XBOOTLDR: Uuid = uuid::uuid!("bc13c2ff-59e6-4262-a352-b275fd6f7172");
/// The root partitions of x86-64 and aarch64, which systemd finds without `root=`.
pub(crate) const ROOTS: [Uuid; 2] = [known::LINUX_ROOT_X64.guid, known::LINUX_ROOT_ARM_64.guid];

/// The GPT type with the same meaning as a type in an msdos table.
pub(super) fn from_msdos(kind: u8) -> Uuid {
    match kind {
        0x06 | 0x07 | 0x0b | 0x0c | 0x0e => BASIC_DATA,
        0x41 => PREP_BOOT,
        0x82 => SWAP,
        0x8e => LVM,
        0xef => ESP,
        _ => LINUX,
    }
}
