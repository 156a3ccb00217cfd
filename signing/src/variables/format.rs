//! The structs of a variable store, as edk2 declares them in `PiFirmwareVolume.h` and `VariableFormat.h`.
//!
//! A store file starts with a [`VolumeHeader`]. A [`StoreHeader`] follows it, and then one record for each variable.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::{Guid, GuidBytes};

/// The value of a byte of flash memory that has not been written since it was erased.
pub(super) const ERASED: u8 = 0xff;

/// EFI_FIRMWARE_VOLUME_HEADER (UEFI PI, volume 3, 3.2.1), without the fields after its own length.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct VolumeHeader {
    zero_vector: [u8; 16],
    pub(super) file_system: GuidBytes,
    pub(super) volume_length: U64,
    pub(super) signature: [u8; 4],
    attributes: U32,
    pub(super) header_length: U16,
}

impl VolumeHeader {
    pub(super) const SIGNATURE: [u8; 4] = *b"_FVH";
    /// The file system of a volume that holds variables.
    pub(super) const NV_DATA: Guid = Guid::from_u128(0xfff12b8d_7696_4c8b_a985_2747075b4f50);
}

/// VARIABLE_STORE_HEADER.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct StoreHeader {
    pub(super) signature: GuidBytes,
    /// The size of the store, including this header.
    pub(super) size: U32,
    pub(super) format: u8,
    pub(super) state: u8,
    reserved: [u8; 6],
}

impl StoreHeader {
    /// The signature of a store whose records start with a [`RecordHeader`].
    pub(super) const AUTHENTICATED: Guid = Guid::from_u128(0xaaf32c78_947b_439a_a180_2e144ec37792);
    pub(super) const FORMATTED: u8 = 0x5a;
    pub(super) const HEALTHY: u8 = 0xfe;
}

/// The monotonic count, time stamp and key index by which firmware checks signed updates of a variable.
pub(super) type Authentication = [u8; 28];

/// AUTHENTICATED_VARIABLE_HEADER. The variable's name follows it, in UTF-16 with a final NUL, and then its data.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct RecordHeader {
    pub(super) start_id: [u8; 2],
    pub(super) state: u8,
    pub(super) reserved: u8,
    pub(super) attributes: U32,
    pub(super) authentication: Authentication,
    pub(super) name_size: U32,
    pub(super) data_size: U32,
    pub(super) vendor: GuidBytes,
}

impl RecordHeader {
    pub(super) const START_ID: [u8; 2] = [0xaa, 0x55];
    /// Each record starts at a multiple of this.
    pub(super) const ALIGNMENT: usize = 4;
    /// The state of a complete record.
    pub(super) const ADDED: u8 = 0x3f;
    /// The state of a record that is about to be replaced. It stays in force until its successor is complete.
    pub(super) const IN_TRANSITION: u8 = 0x3e;
}
