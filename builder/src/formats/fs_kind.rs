//! The file systems that a volume can have.

use serde::Serialize;

use crate::size::Size;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, derive_more::Display)]
#[serde(rename_all = "lowercase")]
#[display("{}", self.name())]
pub(crate) enum FsKind {
    Xfs,
    Ext2,
    Ext3,
    Ext4,
    Btrfs,
    Vfat,
    Swap,
}

impl FsKind {
    /// The name of the file system type in fstab and in /proc/mounts.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Xfs => "xfs",
            Self::Ext2 => "ext2",
            Self::Ext3 => "ext3",
            Self::Ext4 => "ext4",
            Self::Btrfs => "btrfs",
            Self::Vfat => "vfat",
            Self::Swap => "swap",
        }
    }

    /// The smallest volume that mkfs accepts and that is of any use.
    pub(crate) fn min_size(self) -> Size {
        Size::from_mib(match self {
            Self::Xfs => 300,
            Self::Btrfs => 256,
            Self::Ext2 | Self::Ext3 | Self::Ext4 | Self::Vfat => 16,
            Self::Swap => 1,
        })
    }

    pub(crate) fn is_ext(self) -> bool {
        matches!(self, Self::Ext2 | Self::Ext3 | Self::Ext4)
    }
}
