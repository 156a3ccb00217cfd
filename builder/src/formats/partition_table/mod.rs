//! Partition tables. ksbake reads GPT and msdos tables, and writes GPT.

pub(crate) mod partition_type;
mod read;
#[cfg(test)]
mod tests;
mod write;

use uuid::Uuid;

use crate::size::Size;

/// The number of the first logical partition in an msdos table.
pub(crate) const FIRST_LOGICAL: u32 = 5;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PartitionTable {
    pub(crate) disk_size: Size,
    pub(crate) msdos: bool,
    /// The disk's GUID, which is nil for an msdos table.
    pub(crate) guid: Uuid,
    /// An extended partition is not among these, as it only holds others.
    pub(crate) partitions: Vec<TableEntry>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct TableEntry {
    pub(crate) number: u32,
    pub(crate) start: Size,
    pub(crate) size: Size,
    /// In an msdos table, this is the GPT type with the same meaning, and the fields below are empty.
    pub(crate) type_guid: Uuid,
    pub(crate) guid: Uuid,
    pub(crate) name: String,
    pub(crate) attributes: u64,
}
