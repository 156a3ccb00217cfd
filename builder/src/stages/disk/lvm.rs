//! Lays out LVM's logical volumes on its physical volumes.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use super::device::Device;
use crate::formats::lvm::{self, Group, LogicalVolume, Mapping, PhysicalVolume, Segment};
use crate::plan::storage::{Content, Geometry, Layout, Partition, VolumeGroup};
use crate::size::Size;

/// The physical volumes of a disk, by partition number.
pub(super) struct Members<'a>(BTreeMap<u32, Member<'a>>);

/// A logical volume as LVM knows it. If it has a device, that needs extents on the physical volumes.
pub(super) struct Logical<'a> {
    pub(super) description: LogicalVolume<'a>,
    pub(super) device: Option<Device>,
}

impl<'a> Logical<'a> {
    pub(super) fn linear(name: String, uuid: &'a str, is_visible: bool, device: Device) -> Self {
        let mapping = Mapping::Linear(Vec::new());
        Self {
            description: LogicalVolume { name, uuid, is_visible, mapping },
            device: Some(device),
        }
    }
}

struct Member<'a> {
    partition: &'a Partition,
    uuid: &'a str,
    /// The size of the partition, including any LUKS header.
    size: Size,
    device: Device,
    /// The metadata of the volume group. It is empty if the physical volume belongs to no group.
    metadata: String,
}

impl<'a> Members<'a> {
    pub(super) fn new(layout: &'a Layout, geometry: &Geometry) -> Self {
        let members = layout.partitions.iter().zip(&geometry.partitions);
        let members = members.filter_map(|(partition, extent)| {
            let Content::PhysicalVolume { uuid, .. } = &partition.volume.content else {
                return None;
            };
            let (size, metadata) = (extent.size, String::new());
            let device = Device::blank(size.saturating_sub(partition.volume.header()).bytes());
            Some((partition.number, Member { partition, uuid, size, device, metadata }))
        });
        Self(members.collect())
    }

    /// Places the logical volumes of `group` on its physical volumes, one after the other.
    pub(super) fn fill(&mut self, group: &VolumeGroup, volumes: Vec<Logical>) -> Result<()> {
        let in_group = |member: &&mut Member| member.partition.volume.group() == Some(&group.name);
        let mut members: Vec<&mut Member> = self.0.values_mut().filter(in_group).collect();
        let unit = group.extent_size.bytes();
        let physical = members.iter().map(|member| member.describe(group)).collect::<Vec<_>>();
        let mut logical = Vec::new();

        // `index` is the member that is being filled, and `free` its first free extent.
        let (mut index, mut free) = (0, 0);
        for Logical { description, device } in volumes {
            let Some(volume) = device else {
                logical.push(description);
                continue;
            };
            let (mut done, mut segments) = (0, Vec::new());
            while done < volume.size() / unit {
                let member = members.get_mut(index).context("the volume group is too small")?;
                let extents = (physical[index].extents - free).min(volume.size() / unit - done);
                if extents == 0 {
                    (index, free) = (index + 1, 0);
                    continue;
                }
                let part = volume.slice(done * unit..(done + extents) * unit);
                member.device.place(lvm::HEADER.bytes() + free * unit, part);
                segments.push(Segment {
                    logical_start: done,
                    extents,
                    physical: index,
                    physical_start: free,
                });
                (done, free) = (done + extents, free + extents);
            }
            logical.push(LogicalVolume { mapping: Mapping::Linear(segments), ..description });
        }
        let VolumeGroup { name, uuid, extent_size, .. } = group;
        let metadata =
            Group { name, uuid, extent_size: *extent_size, physical, logical }.metadata()?;
        members.iter_mut().for_each(|member| member.metadata.clone_from(&metadata));
        Ok(())
    }

    /// Removes and returns the finished physical volume for `partition`.
    pub(super) fn take(&mut self, partition: &Partition) -> Result<Device> {
        let mut member = self.0.remove(&partition.number).context("not a physical volume")?;
        let size = Size::from_bytes(member.device.size());
        member.device.put(0, lvm::physical_volume_start(member.uuid, size, &member.metadata)?);
        Ok(member.device)
    }
}

impl<'a> Member<'a> {
    fn describe(&self, group: &VolumeGroup) -> PhysicalVolume<'a> {
        PhysicalVolume {
            uuid: self.uuid,
            partition_number: self.partition.number,
            size: Size::from_bytes(self.device.size()),
            extents: group.extents_in(self.partition, self.size),
        }
    }
}
