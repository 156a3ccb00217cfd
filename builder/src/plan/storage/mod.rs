//! Plans the disk: from the kickstart's storage commands to a [`Layout`].

mod autopart;
mod btrfs;
mod changes;
mod existing;
mod format;
mod geometry;
mod guest;
mod ids;
mod layout;
mod lvm;
mod partitions;
mod planner;
mod share;
mod table;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use geometry::Geometry;
use ksbake_kickstarts::Secret;
pub(crate) use layout::{
    Content, FileSystem, Layout, LogicalVolume, Luks, Partition, Pbkdf, Place, Sizing, Subvolume,
    Volume, VolumeGroup,
};
pub(crate) use planner::{ESP_PATH, plan};

use crate::formats::FsKind;
use crate::formats::partition_table::PartitionTable;
use crate::size::Size;
use crate::target::Arch;

/// What the planner needs besides the kickstart.
pub(crate) struct Inputs {
    pub(crate) arch: Arch,
    /// `--size`.
    pub(crate) size: Option<Size>,
    /// For volumes with no `--fstype`.
    pub(crate) default_file_system: FsKind,
    /// The name of autopart's volume group, and the label of its btrfs volume.
    pub(crate) default_group: String,
    /// For `--encrypted` with no `--passphrase`.
    pub(crate) passphrase: Option<Secret>,
    /// What `%pre` left on the stand-in disk.
    pub(crate) existing: Option<PartitionTable>,
    /// Every UUID follows from it. With none, they are random.
    pub(crate) seed: Option<[u8; 32]>,
}
