//! Computes the offset and size of every volume. The planner runs this with empty volumes, to refuse a layout that can
//! never fit. The disk stage runs it again once the contents are measured.

use super::share::{Claim, share};
use super::{FileSystem, Layout, LogicalVolume, Partition, Place, Sizing, Volume, VolumeGroup};
use crate::formats::partition_table::{PartitionTable, TableEntry};
use crate::formats::{FsKind, lvm};
use crate::size::Size;

const MIB: u64 = 1 << 20;
/// The largest disk. The volumes are sparse files on the host, and ext4 cannot hold a file of 16 TiB.
pub(super) const MAX_DISK: Size = Size::from_mib(15 << 20);
/// The size of the backup GPT: 128 entries and a header.
pub(super) const BACKUP_TABLE: Size = Size::from_bytes(33 * 512);
/// On a disk of no given size, a growing volume gets the size of its contents, a quarter more, and this headroom.
const HEADROOM_ON_ROOT: Size = Size::from_mib(2048);
const HEADROOM_ELSEWHERE: Size = Size::from_mib(512);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent {
    pub(crate) start: Size,
    pub(crate) size: Size,
}

impl Extent {
    pub(crate) fn end(self) -> Size {
        self.start + self.size
    }
}

/// The computed offsets and sizes. Each list is in the same order as its counterpart in the [`Layout`].
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub(crate) size: Size,
    pub(crate) partitions: Vec<Extent>,
    /// For each volume group, the size of each logical volume.
    pub(crate) volume_groups: Vec<Vec<Size>>,
}

/// The reason why the volumes do not fit.
#[derive(Debug)]
pub(crate) struct FitError {
    /// The volume group that is too small, or `None` if the disk is too small.
    pub(crate) group: Option<String>,
    pub(crate) message: String,
    pub(crate) help: String,
}

impl Layout {
    /// The GPT of this layout, with the offsets and sizes of `geometry`.
    pub(crate) fn partition_table(&self, geometry: &Geometry) -> PartitionTable {
        let entry = |(partition, extent): (&Partition, &Extent)| TableEntry {
            number: partition.number,
            start: extent.start,
            size: extent.size,
            name: partition.name.clone(),
            type_guid: partition.type_guid,
            guid: partition.guid,
            attributes: partition.attributes,
        };
        let partitions = self.partitions.iter().zip(&geometry.partitions).map(entry).collect();
        PartitionTable { disk_size: geometry.size, msdos: false, guid: self.guid, partitions }
    }

    /// Computes the offsets and sizes. `needs` returns the size that a file system must have to hold its contents.
    pub(crate) fn geometry(
        &self,
        needs: &dyn Fn(&FileSystem) -> Size,
    ) -> Result<Geometry, FitError> {
        let tight = Fitter { layout: self, needs, with_headroom: false };
        let wanted = Fitter { with_headroom: self.size.is_none(), ..tight };
        let (size, partitions) = wanted.partitions()?;
        let volume_groups = self.volume_groups.iter().map(|group| {
            let members = self.partitions.iter().zip(&partitions);
            let extents = members
                .filter(|(member, _)| member.volume.group() == Some(&group.name))
                .map(|(member, extent)| group.extents_in(member, extent.size))
                .sum();
            wanted.volumes(group, extents).or_else(|_| tight.volumes(group, extents))
        });
        let volume_groups = volume_groups.collect::<Result<_, _>>()?;
        Ok(Geometry { size, partitions, volume_groups })
    }
}

#[derive(Clone, Copy)]
struct Fitter<'a> {
    layout: &'a Layout,
    needs: &'a dyn Fn(&FileSystem) -> Size,
    /// Whether growing volumes claim headroom beyond their contents.
    with_headroom: bool,
}

impl Fitter<'_> {
    /// Returns the size that `volume` needs for its contents.
    fn demand(&self, volume: &Volume) -> Size {
        let Some(file_system) =
            volume.file_system().filter(|file_system| file_system.kind != FsKind::Swap)
        else {
            return volume.min_size();
        };
        let mut size = (self.needs)(file_system);
        if self.with_headroom && file_system.kind != FsKind::Vfat {
            let root = file_system.mount_points().any(|(path, _)| path.is_root());
            size += Size::from_bytes(size.bytes() / 4);
            size += if root { HEADROOM_ON_ROOT } else { HEADROOM_ELSEWHERE };
        }
        (size + volume.header()).max(volume.min_size())
    }

    /// Returns the claim of `volume`, in units of `unit` bytes. Sizes round down, as in blivet, but never below the
    /// minimum that mkfs accepts.
    fn claim(&self, volume: &Volume, unit: u64) -> Claim {
        let round =
            |size: Size| (size.bytes() / unit).max(volume.min_size().bytes().div_ceil(unit));
        let demand = self.demand(volume).bytes().div_ceil(unit);
        let (weight, max) = match volume.sizing {
            Sizing::Fixed(size) => return Claim::fixed(round(size)),
            Sizing::Grow { min, max } => (min.bytes() / unit, max),
            Sizing::Percent { max, .. } => (0, max),
        };
        let limit = max.map_or(u64::MAX, round);
        Claim { weight, floor: demand.max(weight).min(limit), limit }
    }

    /// Returns each partition's claim, in mebibytes. A growing physical volume claims the space that the logical
    /// volumes of its group need.
    fn partition_claims(&self) -> Vec<Claim> {
        let partitions = &self.layout.partitions;
        let mut claims: Vec<Claim> =
            partitions.iter().map(|partition| self.claim(&partition.volume, MIB)).collect();
        for group in &self.layout.volume_groups {
            let mut members: Vec<(&Partition, &mut Claim)> = (partitions.iter().zip(&mut claims))
                .filter(|(member, _)| member.volume.group() == Some(&group.name))
                .collect();
            let held = |member, mib| group.extents_in(member, Size::from_mib(mib));
            let total: u64 = members.iter().map(|(member, claim)| held(member, claim.floor)).sum();
            let mut lacking = self.group_demand(group).saturating_sub(total);
            for (member, claim) in &mut members {
                let before = held(member, claim.floor);
                let extents = (before + lacking).max(1).saturating_mul(group.extent_size.bytes());
                let size = Size::from_bytes(extents) + member.volume.header() + lvm::HEADER;
                claim.floor = size.mib().min(claim.limit).max(claim.floor);
                lacking = lacking.saturating_sub(held(member, claim.floor) - before);
            }
        }
        claims
    }

    /// Returns the disk's size and each partition's extent.
    fn partitions(&self) -> Result<(Size, Vec<Extent>), FitError> {
        let claims = self.partition_claims();
        let (mut extents, tail) = self.fill_gaps(&claims);
        let rest: Vec<Claim> = (claims.iter().zip(&extents))
            .filter_map(|(claim, extent)| extent.is_none().then_some(*claim))
            .collect();
        let floors: Size = rest.iter().map(|claim| Size::from_mib(claim.floor)).sum();
        let end = if rest.is_empty() { tail } else { Size::from_mib(tail.mib()) + floors };
        let needed = end + BACKUP_TABLE;
        let size = match self.layout.size {
            Some(size) => size,
            None if needed <= self.layout.least_size => self.layout.least_size,
            None => Size::from_mib(needed.mib().next_multiple_of(1024)).min(MAX_DISK),
        };
        let free = (size.saturating_sub(BACKUP_TABLE).bytes() / MIB).saturating_sub(tail.mib());
        let sizes = share(free, &rest).filter(|_| needed <= size);
        let sizes = sizes.ok_or_else(|| self.disk_too_small(size, needed))?;
        let mut start = Size::from_mib(tail.mib());
        for (extent, mib) in extents.iter_mut().filter(|extent| extent.is_none()).zip(sizes) {
            start = extent.insert(Extent { start, size: Size::from_mib(mib) }).end();
        }
        Ok((size, extents.into_iter().flatten().collect()))
    }

    /// Places the partitions that `%pre` made, and any of fixed size that fit into the gaps between them. Also returns
    /// the offset at which the last of them ends.
    fn fill_gaps(&self, claims: &[Claim]) -> (Vec<Option<Extent>>, Size) {
        let pinned = |partition: &Partition| match (partition.start, partition.volume.sizing) {
            (Some(start), Sizing::Fixed(size)) => Some(Extent { start, size }),
            _ => None,
        };
        let mut extents: Vec<Option<Extent>> = self.layout.partitions.iter().map(pinned).collect();
        let mut taken: Vec<Extent> = extents.iter().flatten().copied().collect();
        taken.sort_by_key(|extent| extent.start);
        let (mut gaps, mut tail) = (Vec::new(), Size::from_mib(1));
        for extent in taken {
            gaps.push(tail.mib()..extent.start.bytes() / MIB);
            tail = tail.max(extent.end());
        }
        for (extent, claim) in extents.iter_mut().zip(claims) {
            if extent.is_none()
                && claim.floor == claim.limit
                && let Some(gap) = gaps.iter_mut().find(|gap| gap.start + claim.floor <= gap.end)
            {
                let (start, size) = (Size::from_mib(gap.start), Size::from_mib(claim.floor));
                *extent = Some(Extent { start, size });
                gap.start += claim.floor;
            }
        }
        (extents, tail)
    }

    /// Returns the claim of `logical`, in extents. A thin pool also claims room for its metadata and, if it can grow,
    /// for its volumes.
    fn logical_claim(&self, group: &VolumeGroup, logical: &LogicalVolume) -> Claim {
        let unit = group.extent_size.bytes();
        let claim = self.claim(&logical.volume, unit);
        let Some(pool) = logical.thin_pool() else { return claim };
        // Thin volumes may be larger than their pool, so a pool on a disk of a given size need hold only their contents.
        let thin = group.volumes_in(Some(&logical.name));
        let wanted = if self.with_headroom {
            self.demand_in(group, Some(&logical.name))
        } else {
            thin.map(|(_, thin)| self.demand(&thin.volume).bytes().div_ceil(unit)).sum()
        };
        let floor = pool.footprint(claim.floor.max(wanted).min(claim.limit), unit);
        Claim { floor, limit: pool.footprint(claim.limit, unit), ..claim }
    }

    /// Returns the number of extents that the volumes of `pool` need, or with `None` those that lie in no pool.
    fn demand_in(&self, group: &VolumeGroup, pool: Option<&str>) -> u64 {
        let (mut sized, mut basis) = (0, 0);
        for (_, logical) in group.volumes_in(pool) {
            let floor = self.logical_claim(group, logical).floor;
            match logical.volume.sizing {
                Sizing::Percent { percent, .. } => {
                    basis = basis.max((floor * 100).div_ceil(percent))
                }
                _ => sized += floor,
            }
        }
        sized + basis
    }

    /// Returns the number of extents that `group` needs for its volumes and its reserved space.
    fn group_demand(&self, group: &VolumeGroup) -> u64 {
        let used = self.demand_in(group, None);
        let with_percent = (used * 100).div_ceil(100 - group.reserved_percent);
        with_percent.max(used + group.reserved.bytes().div_ceil(group.extent_size.bytes()))
    }

    /// Returns the size of each logical volume of `group`, given that the group has `extents` extents.
    fn volumes(&self, group: &VolumeGroup, extents: u64) -> Result<Vec<Size>, FitError> {
        let too_small = || self.group_too_small(group, extents);
        if extents < self.group_demand(group) {
            return Err(too_small());
        }
        let unit = group.extent_size.bytes();
        let reserved = (extents * group.reserved_percent).div_ceil(100);
        let free = extents - reserved.max(group.reserved.bytes().div_ceil(unit));
        let mut sizes = vec![0; group.volumes.len()];
        self.divide(group, None, free, &mut sizes).ok_or_else(too_small)?;
        for (index, logical) in group.volumes_in(None) {
            let Some(pool) = logical.thin_pool() else { continue };
            sizes[index] = pool.data_within(sizes[index], unit);
            let name = Some(logical.name.as_str());
            let tight = Fitter { with_headroom: false, ..*self };
            let fitter = if self.demand_in(group, name) <= sizes[index] { self } else { &tight };
            fitter
                .divide(group, name, sizes[index].max(fitter.demand_in(group, name)), &mut sizes)
                .ok_or_else(too_small)?;
        }
        Ok(sizes.into_iter().map(|extents| Size::from_bytes(extents * unit)).collect())
    }

    /// Divides `free` extents among the volumes of `pool`, or with `None` among those that lie in no pool, and records
    /// their shares in `sizes`.
    fn divide(
        &self,
        group: &VolumeGroup,
        pool: Option<&str>,
        free: u64,
        sizes: &mut [u64],
    ) -> Option<()> {
        let volumes = group.volumes_in(pool);
        let mut claims: Vec<Claim> =
            volumes.clone().map(|(_, logical)| self.logical_claim(group, logical)).collect();
        let sized = (claims.iter().zip(volumes.clone()))
            .filter(|(_, (_, logical))| !matches!(logical.volume.sizing, Sizing::Percent { .. }));
        let basis = free - sized.map(|(claim, _)| claim.floor).sum::<u64>();
        for (claim, (_, logical)) in claims.iter_mut().zip(volumes.clone()) {
            if let Sizing::Percent { percent, grow, .. } = logical.volume.sizing {
                let size = (basis * percent / 100).min(claim.limit);
                *claim =
                    Claim { limit: if grow { claim.limit } else { size }, ..Claim::fixed(size) };
            }
        }
        for ((index, _), size) in volumes.zip(share(free, &claims)?) {
            sizes[index] = size;
        }
        Some(())
    }

    fn disk_too_small(&self, size: Size, needed: Size) -> FitError {
        let (mib, contents) = (needed.mib(), self.remarks_on_contents(self.layout.places()));
        let help = if needed > MAX_DISK {
            format!("make the volumes smaller; the largest disk is {MAX_DISK}")
        } else if self.layout.partitions.iter().any(|partition| partition.start.is_some()) {
            "leave that space free in %pre, or leave out --size so that the disk can grow"
                .to_owned()
        } else {
            format!("give --size={mib}M or more, leave --size out, or make the volumes smaller")
        };
        let message = format!("the disk has {size}, but its volumes need {mib} MiB{contents}");
        FitError { group: None, message, help }
    }

    fn group_too_small(&self, group: &VolumeGroup, extents: u64) -> FitError {
        let mib = |extents: u64| {
            Size::from_bytes(extents.saturating_mul(group.extent_size.bytes())).mib()
        };
        let (name, has, needs) = (&group.name, mib(extents), mib(self.group_demand(group)));
        let contents = self.remarks_on_contents(
            group.volumes.iter().map(|logical| Place::Logical(group, logical)),
        );
        FitError {
            group: Some(name.clone()),
            message: format!(
                "volume group {name} has {has} MiB, but its volumes need {needs} MiB{contents}"
            ),
            help: "give its physical volume --grow or a larger size, or make the volumes smaller"
                .to_owned(),
        }
    }

    /// Names, for an error message, the volumes whose contents need more space than the kickstart asks for.
    fn remarks_on_contents<'a>(&self, places: impl Iterator<Item = Place<'a>>) -> String {
        let tight = Fitter { with_headroom: false, ..*self };
        let remark = |place: Place| {
            let (volume, demand) = (place.volume(), tight.demand(place.volume()));
            let asked = match volume.sizing {
                Sizing::Fixed(_) => return None,
                Sizing::Grow { min, .. } => min.max(volume.min_size()),
                Sizing::Percent { .. } => volume.min_size(),
            };
            let (name, mib) = (place.describe(), demand.mib());
            (demand > asked).then(|| format!("; {name} needs {mib} MiB for its contents"))
        };
        places.filter_map(remark).collect()
    }
}
