//! The qcow2 disk image format. Quoted titles in comments refer to sections of QEMU's docs/interop/qcow2.rst.

mod compress;
mod read;
mod write;

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(crate) use self::compress::{Compression, Compressor};
pub(crate) use self::read::Qcow2;
pub(crate) use self::write::{CLUSTER, Writer};

const MAGIC: [u8; 4] = *b"QFI\xfb";
/// The incompatible-feature bit that means that the compression type is not zlib ("Header").
const OTHER_COMPRESSION: u64 = 1 << 3;
const COMPRESSION_ZSTD: u8 = 1;
/// The flag in an L2 entry that marks a compressed cluster ("Cluster mapping").
const COMPRESSED: u64 = 1 << 62;

/// The file header ("Header"). In version 2 it ends before `incompatible_features`.
#[derive(Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    version: U32,
    backing_name_offset: U64,
    backing_name_length: U32,
    cluster_bits: U32,
    size: U64,
    encryption: U32,
    l1_entries: U32,
    l1_offset: U64,
    refcount_table_offset: U64,
    refcount_table_clusters: U32,
    snapshot_count: U32,
    snapshots_offset: U64,
    incompatible_features: U64,
    compatible_features: U64,
    autoclear_features: U64,
    /// The width of a reference count in bits is 2 to the power of this number.
    refcount_order: U32,
    length: U32,
    compression_type: u8,
    padding: [u8; 7],
}

/// The bit of a compressed cluster's L2 entry at which the count of additional sectors starts ("Compressed Clusters
/// Descriptor").
const fn sectors_shift(cluster_bits: u32) -> u32 {
    62 - (cluster_bits - 8)
}
