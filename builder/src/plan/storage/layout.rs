//! What lies on the disk, inside what, and under which identifiers. Sizes here are requests;
//! [`super::geometry`] settles them.

use std::fmt;

use ksbake_kickstarts::Secret;
use serde::Serialize;
use uuid::Uuid;

use crate::formats::{FsKind, luks, lvm};
use crate::guest_path::GuestPath;
use crate::size::Size;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Layout {
    /// The disk's size. With none, it follows from the volumes and their contents.
    pub(crate) size: Option<Size>,
    /// The size of the stand-in disk that a script partitioned, or zero.
    pub(crate) least_size: Size,
    pub(crate) guid: Uuid,
    /// In the order of their numbers.
    pub(crate) partitions: Vec<Partition>,
    pub(crate) volume_groups: Vec<VolumeGroup>,
    /// Mount points in memory, each with its options.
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
    /// The offset on the disk, where a script chose it.
    pub(crate) start: Option<Size>,
    #[serde(flatten)]
    pub(crate) volume: Volume,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct VolumeGroup {
    pub(crate) name: String,
    pub(crate) uuid: String,
    pub(crate) extent_size: Size,
    /// Space that no volume may take: the larger of this and `reserved_percent`.
    pub(crate) reserved: Size,
    pub(crate) reserved_percent: u64,
    pub(crate) volumes: Vec<LogicalVolume>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct LogicalVolume {
    pub(crate) name: String,
    pub(crate) uuid: String,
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
    /// Shares the free space with the other growing volumes, in proportion to `min`.
    Grow {
        min: Size,
        max: Option<Size>,
    },
    /// A share of the volume group's space that the other volumes' least sizes leave.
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
    /// 1 or 2.
    pub(crate) version: u8,
    pub(crate) pbkdf: Pbkdf,
}

/// The key derivation's settings that the kickstart gives.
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
    /// GRUB's core image.
    BiosBoot,
    /// With no group, the volume is labelled and left free.
    PhysicalVolume {
        uuid: String,
        group: Option<String>,
    },
    FileSystem(FileSystem),
}

/// A file system or swap area.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct FileSystem {
    #[serde(rename = "type")]
    pub(crate) kind: FsKind,
    /// As blkid shows it: `XXXX-XXXX` for FAT.
    pub(crate) uuid: String,
    pub(crate) label: Option<String>,
    pub(crate) mkfs_options: Vec<String>,
    /// None for swap, and for a btrfs volume of which only subvolumes are mounted.
    pub(crate) mount_point: Option<GuestPath>,
    /// The options in fstab.
    pub(crate) options: String,
    /// Parents come before their children.
    pub(crate) subvolumes: Vec<Subvolume>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Subvolume {
    /// The path below the top of the volume.
    pub(crate) name: String,
    pub(crate) mount_point: Option<GuestPath>,
    pub(crate) options: String,
}

/// Where a volume lies.
#[derive(Clone, Copy)]
pub(crate) enum Place<'a> {
    Partition(&'a Partition),
    Logical(&'a VolumeGroup, &'a LogicalVolume),
}

impl<'a> Place<'a> {
    pub(crate) fn volume(self) -> &'a Volume {
        match self {
            Self::Partition(partition) => &partition.volume,
            Self::Logical(_, logical) => &logical.volume,
        }
    }

    /// The name for messages: `/var (sysvg/var)`.
    pub(crate) fn describe(self) -> String {
        let mounted = self.volume().file_system().and_then(|it| it.mount_points().next());
        mounted.map_or_else(|| self.to_string(), |(path, _)| format!("{path} ({self})"))
    }
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Partition(partition) => write!(f, "partition {}", partition.number),
            Self::Logical(group, logical) => write!(f, "{}/{}", group.name, logical.name),
        }
    }
}

impl Layout {
    /// Every partition, then every logical volume.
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

impl Luks {
    /// The header and key slots, which come before the data.
    pub(crate) const HEADER: Size = luks::HEADER;
}

impl VolumeGroup {
    /// The label and metadata of a physical volume, which come before its extents.
    pub(crate) const HEADER: Size = lvm::HEADER;

    /// The extents that `member` holds in a partition of `size`.
    pub(crate) fn extents_in(&self, member: &Partition, size: Size) -> u64 {
        size.saturating_sub(member.volume.header() + Self::HEADER).bytes()
            / self.extent_size.bytes()
    }
}

impl Volume {
    /// What encryption takes from the volume's size.
    pub(crate) fn header(&self) -> Size {
        if self.luks.is_some() { Luks::HEADER } else { Size::default() }
    }

    pub(crate) fn min_size(&self) -> Size {
        self.header()
            + match &self.content {
                Content::Unformatted | Content::BiosBoot => Size::from_mib(1),
                Content::PhysicalVolume { .. } => Size::from_mib(8),
                Content::FileSystem(file_system) => file_system.kind.min_size(),
            }
    }

    pub(crate) fn file_system(&self) -> Option<&FileSystem> {
        match &self.content {
            Content::FileSystem(file_system) => Some(file_system),
            _ => None,
        }
    }

    /// The volume group that this is a physical volume of.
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
