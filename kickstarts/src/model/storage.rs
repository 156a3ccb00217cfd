//! Describes the disk layout: partitions, LVM, btrfs and encryption.

use crate::{Secret, Span};

/// The storage commands.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Storage {
    /// The `autopart` command.
    pub autopart: Option<Autopart>,
    /// The `reqpart` command.
    pub reqpart: Option<Reqpart>,
    /// The `clearpart` command.
    pub clearpart: Option<Clearpart>,
    /// The `ignoredisk` command.
    pub ignoredisk: Option<Ignoredisk>,
    /// The `part` and `partition` commands.
    pub partitions: Vec<Partition>,
    /// The `volgroup` commands.
    pub volume_groups: Vec<VolumeGroup>,
    /// The `logvol` commands.
    pub logical_volumes: Vec<LogicalVolume>,
    /// The `btrfs` commands, for both volumes and subvolumes.
    pub btrfs: Vec<Btrfs>,
}

/// A request for an automatic layout, from the `autopart` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Autopart {
    /// Where the command was written.
    pub span: Span,
    /// The kind of layout (`--type` or `--nolvm`).
    pub scheme: Option<AutopartScheme>,
    /// Whether the logical volumes lie in a thin pool (`--type=thinp`). The scheme is then `Lvm`.
    pub thin: bool,
    /// The file system of the volumes (`--fstype`).
    pub fstype: Option<String>,
    /// Whether to do without a separate `/home` (`--nohome`).
    pub no_home: bool,
    /// Whether to do without a separate `/boot` (`--noboot`).
    pub no_boot: bool,
    /// Whether to do without swap (`--noswap`).
    pub no_swap: bool,
    /// Whether swap must be large enough to hibernate to (`--hibernation`).
    pub hibernation: bool,
    /// The encryption settings, if `--encrypted` is given.
    pub encryption: Option<Encryption>,
}

/// The kind of layout that `autopart --type` asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AutopartScheme {
    /// The volumes are plain partitions (`plain` or `partition`).
    Plain,
    /// The volumes are logical volumes (`lvm`).
    Lvm,
    /// The volumes are btrfs subvolumes (`btrfs`).
    Btrfs,
}

/// A request for the partitions that the firmware needs, from the `reqpart` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reqpart {
    /// Where the command was written.
    pub span: Span,
    /// Whether to add a `/boot` partition too (`--add-boot`).
    pub add_boot: bool,
}

/// The `clearpart` command. It matters only for the partitions that `%pre` leaves.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clearpart {
    /// Where the command was written.
    pub span: Span,
    /// Which partitions to remove.
    pub scope: ClearScope,
    /// The disks to clear (`--drives`).
    pub drives: Vec<String>,
    /// The kind of partition table, such as `gpt` (`--disklabel`).
    pub disklabel: Option<String>,
    /// Whether to write a new partition table (`--initlabel`).
    pub init_label: bool,
}

/// Which partitions `clearpart` removes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum ClearScope {
    /// No partition is removed (`--none`).
    #[default]
    None,
    /// Every partition is removed (`--all`).
    All,
    /// The Linux partitions are removed (`--linux`).
    Linux,
    /// The named partitions are removed (`--list`).
    List(Vec<String>),
}

/// The choice of disks, from the `ignoredisk` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ignoredisk {
    /// Where the command was written.
    pub span: Span,
    /// The disks to ignore (`--drives`).
    pub drives: Vec<String>,
    /// The only disks to use (`--only-use`).
    pub only_use: Vec<String>,
}

/// How large a partition or logical volume is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sizing {
    /// The size, or the minimum size of a volume that grows (`--size`).
    pub size_mib: Option<u64>,
    /// Whether the volume grows into the free space (`--grow`).
    pub grow: bool,
    /// The size at which the volume stops growing (`--maxsize`).
    pub max_size_mib: Option<u64>,
    /// The size as a percentage from 1 to 100 (`logvol --percent`).
    pub percent: Option<u8>,
    /// Whether the size is chosen automatically (`--recommended`).
    pub recommended: bool,
    /// Whether the volume must be large enough to hibernate to (`--hibernation`).
    pub hibernation: bool,
}

/// What a partition or logical volume is formatted with.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Format {
    /// The type of file system, as written (`--fstype`).
    pub fstype: Option<String>,
    /// The file system's label (`--label`).
    pub label: Option<String>,
    /// The mount options for fstab (`--fsoptions`).
    pub fs_options: Option<String>,
    /// Further arguments for mkfs (`--mkfsoptions`).
    pub mkfs_options: Option<String>,
    /// The usage type for `mke2fs -T` (`--fsprofile`).
    pub fs_profile: Option<String>,
    /// Whether to keep the file system that `%pre` made (`part --noformat`).
    pub no_format: bool,
}

/// How a volume is encrypted, from `--encrypted` and the options that go with it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Encryption {
    /// The passphrase (`--passphrase`).
    pub passphrase: Option<Secret>,
    /// The cipher (`--cipher`).
    pub cipher: Option<String>,
    /// The LUKS format, which is `luks1` or `luks2` (`--luks-version`).
    pub luks_version: Option<String>,
    /// The key derivation function, which is `pbkdf2`, `argon2i` or `argon2id` (`--pbkdf`).
    pub pbkdf: Option<String>,
    /// The memory cost of the key derivation (`--pbkdf-memory`).
    pub pbkdf_memory_kib: Option<u32>,
    /// The time that the key derivation should take (`--pbkdf-time`).
    pub pbkdf_time_ms: Option<u32>,
    /// The number of iterations of the key derivation (`--pbkdf-iterations`).
    pub pbkdf_iterations: Option<u32>,
}

/// A partition, from a `part` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// Where the command was written.
    pub span: Span,
    /// What the partition is for: a mount point, `swap`, `biosboot`, `prepboot`, `none`, `pv.ID`,
    /// `btrfs.ID` or `raid.ID`.
    pub mount: String,
    /// The partition's size.
    pub sizing: Sizing,
    /// The partition's file system.
    pub format: Format,
    /// The encryption settings, if `--encrypted` is given.
    pub encryption: Option<Encryption>,
    /// The disk to put the partition on, as written (`--ondisk`).
    pub on_disk: Option<String>,
    /// The existing partition to use, without a leading `/dev/` (`--onpart`).
    pub on_part: Option<String>,
}

/// An LVM volume group, from a `volgroup` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct VolumeGroup {
    /// Where the command was written.
    pub span: Span,
    /// The group's name.
    pub name: String,
    /// The group's physical volumes, each written as `pv.ID`.
    pub members: Vec<String>,
    /// The size of a physical extent (`--pesize`).
    pub pe_size_kib: Option<u64>,
    /// The space to leave unused (`--reserved-space`).
    pub reserved_space_mib: Option<u64>,
    /// The space to leave unused, as a percentage from 1 to 99 (`--reserved-percent`).
    pub reserved_percent: Option<u8>,
}

/// An LVM logical volume, from a `logvol` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogicalVolume {
    /// Where the command was written.
    pub span: Span,
    /// What the volume is for: a mount point, `swap` or `none`.
    pub mount: String,
    /// The volume's name (`--name`).
    pub name: String,
    /// The name of the volume's group (`--vgname`).
    pub volume_group: String,
    /// The name of the thin pool that holds the volume (`--thin --poolname`).
    pub pool_name: Option<String>,
    /// The pool's settings, if the volume is itself a thin pool (`--thinpool`).
    pub thin_pool: Option<ThinPool>,
    /// The volume's size.
    pub sizing: Sizing,
    /// The volume's file system.
    pub format: Format,
    /// The encryption settings, if `--encrypted` is given.
    pub encryption: Option<Encryption>,
}

/// The settings of an LVM thin pool, from `logvol --thinpool`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ThinPool {
    /// The unit in which the pool gives out space (`--chunksize`).
    pub chunk_size_kib: Option<u64>,
    /// The size of the pool's metadata volume (`--metadatasize`).
    pub metadata_size_mib: Option<u64>,
    /// The name of LVM's configuration profile (`--profile`).
    pub profile: Option<String>,
}

/// A btrfs volume, or with `--subvol` a subvolume, from a `btrfs` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Btrfs {
    /// Where the command was written.
    pub span: Span,
    /// The mount point, or `none`.
    pub mount: String,
    /// For a volume, these are its partitions, each written as `btrfs.ID`. For a subvolume, this is
    /// its volume: a label, `LABEL=label` or a mount point, given as an argument or by `--parent`.
    pub members: Vec<String>,
    /// The name of the subvolume (`--name`), or `None` for a volume.
    pub subvolume: Option<String>,
    /// The file system's label (`--label`).
    pub label: Option<String>,
    /// The profile for data, which is `single` or `dup` (`--data`).
    pub data: Option<String>,
    /// The profile for metadata, which is `single` or `dup` (`--metadata`).
    pub metadata: Option<String>,
    /// Further arguments for mkfs (`--mkfsoptions`).
    pub mkfs_options: Option<String>,
}
