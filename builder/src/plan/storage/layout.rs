//! The types that describe the disk: its volumes, how they nest, and their identifiers. Sizes here are requests, from
//! which [`super::geometry`] computes the actual sizes.

use ksbake_kickstarts::Secret;
use serde::Serialize;
use uuid::Uuid;

use super::ThinPool;
use crate::formats::{FsKind, luks, lvm};
use crate::guest_path::GuestPath;
use crate::size::Size;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Layout {
    /// The disk's size. With `None`, the size follows from the volumes and their contents.
    pub(crate) size: Option<Size>,
    /// The size of the stand-in disk if `%pre` partitioned it, or else zero. A disk of no given size is at least this
    /// large.
    pub(crate) least_size: Size,
    pub(crate) guid: Uuid,
    /// The partitions, sorted by number.
    pub(crate) partitions: Vec<Partition>,
    pub(crate) volume_groups: Vec<VolumeGroup>,
    /// The tmpfs mount points, each with its options.
    pub(crate) tmpfs: Vec<(GuestPath, String)>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Partition {
    pub(crate) number: u32,
    /// The name in the partition table.
    pub(crate) name: String,
    pub(crate) type_guid: Uuid,
    pub(crate) guid: Uuid,
    /// The GPT attribute bits.
    pub(crate) attributes: u64,
    /// The offset on the disk, if `%pre` chose it.
    pub(crate) start: Option<Size>,
    #[serde(flatten)]
    pub(crate) volume: Volume,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct VolumeGroup {
    pub(crate) name: String,
    pub(crate) uuid: String,
    pub(crate) extent_size: Size,
    /// The space that no volume may take. The larger of this and `reserved_percent` applies.
    pub(crate) reserved: Size,
    pub(crate) reserved_percent: u64,
    pub(crate) volumes: Vec<LogicalVolume>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct LogicalVolume {
    pub(crate) name: String,
    pub(crate) uuid: String,
    /// The name of the thin pool that holds the volume, if it is thin.
    pub(crate) pool: Option<String>,
    #[serde(flatten)]
    pub(crate) volume: Volume,
}

/// What partitions and logical volumes have in common.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Volume {
    pub(crate) sizing: Sizing,
    pub(crate) luks: Option<Luks>,
    pub(crate) content: Content,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Sizing {
    Fixed(Size),
    /// The volume shares the free space with the other growing volumes, in proportion to `min`.
    Grow {
        min: Size,
        max: Option<Size>,
    },
    /// The volume takes a percentage of the space that is left in its group once the other volumes have their minimum
    /// sizes.
    Percent {
        percent: u64,
        grow: bool,
        max: Option<Size>,
    },
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Luks {
    pub(crate) uuid: Uuid,
    pub(crate) passphrase: Secret,
    /// The LUKS format version, 1 or 2.
    pub(crate) version: u8,
    pub(crate) pbkdf: Pbkdf,
}

/// The key derivation settings that the kickstart gives.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Pbkdf {
    pub(crate) kind: Option<String>,
    pub(crate) memory_kib: Option<u32>,
    pub(crate) time_ms: Option<u32>,
    pub(crate) iterations: Option<u32>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Content {
    Unformatted,
    /// A BIOS boot partition, which holds GRUB's core image.
    BiosBoot,
    /// An LVM physical volume. One that belongs to no group is labelled and left free.
    PhysicalVolume {
        uuid: String,
        group: Option<String>,
    },
    /// An LVM thin pool. The volume's size is that of the pool's data.
    ThinPool(ThinPool),
    FileSystem(FileSystem),
}

/// A file system or swap area.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct FileSystem {
    #[serde(rename = "type")]
    pub(crate) kind: FsKind,
    /// The UUID as blkid shows it, which for FAT is `XXXX-XXXX`.
    pub(crate) uuid: String,
    pub(crate) label: Option<String>,
    pub(crate) mkfs_options: Vec<String>,
    /// The mount point. Swap has none, and neither has a btrfs volume of which only subvolumes are mounted.
    pub(crate) mount_point: Option<GuestPath>,
    /// The mount options for fstab.
    pub(crate) options: String,
    /// The btrfs subvolumes, with parents before their children.
    pub(crate) subvolumes: Vec<Subvolume>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Subvolume {
    /// The path below the top of the volume.
    pub(crate) name: String,
    pub(crate) mount_point: Option<GuestPath>,
    pub(crate) options: String,
}

/// The location of a volume: a partition, or a logical volume in its group.
#[derive(Clone, Copy, derive_more::Display)]
pub(crate) enum Place<'a> {
    #[display("partition {}", _0.number)]
    Partition(&'a Partition),
    #[display("{}/{}", _0.name, _1.name)]
    Logical(&'a VolumeGroup, &'a LogicalVolume),
}

impl<'a> Place<'a> {
    pub(crate) fn volume(self) -> &'a Volume {
        match self {
            Self::Partition(partition) => &partition.volume,
            Self::Logical(_, logical) => &logical.volume,
        }
    }

    /// Returns the volume's name for messages, such as `/var (sysvg/var)`.
    pub(crate) fn describe(self) -> String {
        let mounted =
            self.volume().file_system().and_then(|file_system| file_system.mount_points().next());
        mounted.map_or_else(|| self.to_string(), |(path, _)| format!("{path} ({self})"))
    }
}

impl Layout {
    /// Returns every partition, followed by every logical volume.
    pub(crate) fn places(&self) -> impl Iterator<Item = Place<'_>> {
        let logical = self.volume_groups.iter().flat_map(|group| {
            group.volumes.iter().map(move |logical| Place::Logical(group, logical))
        });
        self.partitions.iter().map(Place::Partition).chain(logical)
    }

    pub(crate) fn file_systems(&self) -> impl Iterator<Item = (Place<'_>, &FileSystem)> {
        self.places().filter_map(|place| Some((place, place.volume().file_system()?)))
    }

    /// The partitions that make up `group`.
    pub(crate) fn members<'a>(
        &'a self,
        group: &'a VolumeGroup,
    ) -> impl Iterator<Item = &'a Partition> {
        self.partitions.iter().filter(|partition| partition.volume.group() == Some(&group.name))
    }
}

impl VolumeGroup {
    /// Returns the number of extents that the physical volume `member` holds if its partition has `size`.
    pub(crate) fn extents_in(&self, member: &Partition, size: Size) -> u64 {
        size.saturating_sub(member.volume.header() + lvm::HEADER).bytes() / self.extent_size.bytes()
    }
}

impl Sizing {
    /// Returns the size beyond which a growing volume does not grow.
    pub(super) fn max(self) -> Option<Size> {
        match self {
            Self::Fixed(_) => None,
            Self::Grow { max, .. } | Self::Percent { max, .. } => max,
        }
    }
}

impl Volume {
    /// Returns the size of the volume's LUKS header, or zero if it is not encrypted.
    pub(crate) fn header(&self) -> Size {
        if self.luks.is_some() { luks::HEADER } else { Size::default() }
    }

    pub(crate) fn min_size(&self) -> Size {
        self.header()
            + match &self.content {
                Content::Unformatted | Content::BiosBoot => Size::from_mib(1),
                Content::PhysicalVolume { .. } => Size::from_mib(8),
                Content::ThinPool(pool) => pool.chunk_size,
                Content::FileSystem(file_system) => file_system.kind.min_size(),
            }
    }

    pub(crate) fn file_system(&self) -> Option<&FileSystem> {
        match &self.content {
            Content::FileSystem(file_system) => Some(file_system),
            _ => None,
        }
    }

    /// Returns the name of the volume group, if this is a physical volume that belongs to one.
    pub(crate) fn group(&self) -> Option<&str> {
        match &self.content {
            Content::PhysicalVolume { group, .. } => group.as_deref(),
            _ => None,
        }
    }
}

impl FileSystem {
    /// Each mount point, with the subvolume that is mounted there, if any.
    pub(crate) fn mount_points(&self) -> impl Iterator<Item = (&GuestPath, Option<&Subvolume>)> {
        let subvolumes = self
            .subvolumes
            .iter()
            .filter_map(|subvolume| Some((subvolume.mount_point.as_ref()?, Some(subvolume))));
        self.mount_point.iter().map(|path| (path, None)).chain(subvolumes)
    }
}
