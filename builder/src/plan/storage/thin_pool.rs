//! A thin pool of LVM, and the room that its metadata takes.

use serde::Serialize;

use crate::size::Size;

/// These limits and defaults are those of lvmthin(7).
pub(super) const CHUNK_KIB: std::ops::RangeInclusive<u64> = 64..=1 << 20;
pub(super) const METADATA_MIB: std::ops::RangeInclusive<u64> = 2..=16_192;
const METADATA_BYTES_PER_CHUNK: u64 = 64;
pub(super) const PROFILES: [&str; 2] = ["thin-generic", PERFORMANCE];
pub(super) const PERFORMANCE: &str = "thin-performance";

#[derive(Clone, Debug, Serialize)]
pub(crate) struct ThinPool {
    pub(crate) chunk_size: Size,
    /// The size of the metadata volume. With `None`, it follows from the size of the pool.
    pub(crate) metadata_size: Option<Size>,
    pub(crate) profile: Option<String>,
    /// The ids of the hidden volumes that hold the data, the metadata, and the spare room for repairing it.
    #[serde(skip)]
    pub(crate) hidden_uuids: [String; 3],
}

impl ThinPool {
    /// Whether the kernel clears a chunk before a volume gets it.
    pub(crate) fn zeroes_chunks(&self) -> bool {
        self.profile.as_deref() != Some(PERFORMANCE)
    }

    /// Returns the number of extents of metadata for a pool of `data` extents, each of `unit` bytes.
    pub(crate) fn metadata_extents(&self, data: u64, unit: u64) -> u64 {
        let chunks = data.saturating_mul(unit) / self.chunk_size.bytes();
        let usual = (chunks * METADATA_BYTES_PER_CHUNK)
            .clamp(METADATA_MIB.start() << 20, METADATA_MIB.end() << 20);
        self.metadata_size.map_or(usual, Size::bytes).div_ceil(unit)
    }

    /// Returns the number of extents that the group gives for `data` extents: those, the metadata and its spare.
    pub(super) fn footprint(&self, data: u64, unit: u64) -> u64 {
        data.saturating_add(2 * self.metadata_extents(data, unit))
    }

    /// Returns the most extents of data whose footprint is no more than `extents`.
    pub(super) fn data_within(&self, extents: u64, unit: u64) -> u64 {
        let mut data = extents.saturating_sub(2 * self.metadata_extents(extents, unit));
        while self.footprint(data + 1, unit) <= extents {
            data += 1;
        }
        data
    }
}
