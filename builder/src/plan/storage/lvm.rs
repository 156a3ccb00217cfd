//! Plans the volume groups and logical volumes of the `volgroup` and `logvol` commands.

use ksbake_kickstarts::Span;
use ksbake_kickstarts::model::{self, Storage};

use super::geometry::MAX_DISK;
use super::planner::{ESP_PATH, Planner};
use super::{Content, LogicalVolume, Sizing, Volume, VolumeGroup};
use crate::size::Size;

const DEFAULT_EXTENT_KIB: u64 = 4096;
const EXTENT_KIB: std::ops::RangeInclusive<u64> = 4..=16 << 20;
/// The longest name of a volume group or logical volume. This is blivet's limit, which leaves room for both names in
/// one device-mapper name.
const MAX_NAME: usize = 55;
/// The prefixes and substrings that a logical volume's name must not have (lvm(8), "Valid names").
const RESERVED_PREFIXES: [&str; 2] = ["pvmove", "snapshot"];
const RESERVED_PARTS: [&str; 15] = [
    "_cdata", "_cmeta", "_corig", "_cpool", "_cvol", "_iorig", "_mimage", "_mlog", "_pmspare",
    "_rimage", "_rmeta", "_tdata", "_tmeta", "_vdata", "_vorigin",
];

impl Planner<'_> {
    pub(super) fn add_volume_groups(&mut self, storage: &Storage) {
        for written in &storage.volume_groups {
            self.add_volume_group(written, storage);
        }
        for written in &storage.logical_volumes {
            self.add_logical_volume(written, storage);
        }
    }

    fn add_volume_group(&mut self, written: &model::VolumeGroup, storage: &Storage) {
        let (span, name) = (written.span, &written.name);
        self.check_name(span, name, false);
        if self.layout.volume_groups.iter().any(|group| group.name == *name) {
            return self.error(span, format!("volume group {name} is defined twice"), "rename one");
        }
        if written.members.is_empty() {
            let help = "add `part pv.01 --size=1 --grow`, and name pv.01 here";
            self.error(span, format!("volume group {name} has no physical volume"), help);
        }
        for member in &written.members {
            if let Some(index) = self.take_member(span, member, "pv.", storage)
                && let Content::PhysicalVolume { group, .. } =
                    &mut self.layout.partitions[index].volume.content
            {
                *group = Some(name.clone());
            }
        }
        let mut kib = written.pe_size_kib.filter(|kib| *kib > 0).unwrap_or(DEFAULT_EXTENT_KIB);
        if !kib.is_power_of_two() || !EXTENT_KIB.contains(&kib) {
            let help =
                "--pesize counts kibibytes: use a power of two from 4 to 16777216, such as 4096";
            self.error(span, format!("an extent cannot have {kib} KiB"), help);
            kib = DEFAULT_EXTENT_KIB;
        }
        self.layout.volume_groups.push(VolumeGroup {
            name: name.clone(),
            uuid: self.ids.lvm(),
            extent_size: Size::from_bytes(kib << 10),
            reserved: Size::from_mib(written.reserved_space_mib.unwrap_or(0)).min(MAX_DISK),
            reserved_percent: written.reserved_percent.unwrap_or(0).min(99).into(),
            volumes: Vec::new(),
        });
    }

    /// Claims the partition `name`, which must start with `prefix`, and returns its index.
    pub(super) fn take_member(
        &mut self,
        span: Span,
        name: &str,
        prefix: &str,
        storage: &Storage,
    ) -> Option<usize> {
        if !name.starts_with(prefix) || !storage.partitions.iter().any(|part| part.mount == name) {
            let help =
                format!("name one that a line such as `part {prefix}01 --size=1 --grow` makes");
            self.lacks(
                span,
                format!("{name} is not a {prefix}ID partition of this kickstart"),
                help,
            );
            return None;
        }
        let member = self.members.remove(name);
        // After an earlier error, the partition may be missing because its own line was refused.
        if member.is_none() && !self.failed() {
            self.error(span, format!("{name} is used twice"), "give each user its own partition");
        }
        member.map(|(_, index)| index)
    }

    fn add_logical_volume(&mut self, written: &model::LogicalVolume, storage: &Storage) {
        let (span, name, sizing) = (written.span, &written.name, &written.sizing);
        self.check_name(span, name, true);
        let content = match &written.thin_pool {
            Some(pool) => Content::ThinPool(self.thin_pool(written, pool)),
            None => Content::FileSystem(self.file_system(span, &written.mount, &written.format)),
        };
        if written.mount == ESP_PATH {
            let help = "use `part /boot/efi --size=600`";
            self.error(span, "firmware cannot read a logical volume", help);
        }
        let sized = sizing.size_mib.is_some_and(|mib| mib > 0) || sizing.percent.is_some();
        if !(sized || sizing.grow || sizing.recommended || sizing.hibernation) {
            self.error(
                span,
                format!("logical volume {name} has no size"),
                "give --size or --percent",
            );
        }
        let luks = self.luks(span, written.encryption.as_ref());
        let mut volume = Volume { sizing: Sizing::Fixed(Size::default()), luks, content };
        self.size(span, sizing, &mut volume);

        let groups = &mut self.layout.volume_groups;
        let Some(group) = groups.iter_mut().find(|group| group.name == written.volume_group) else {
            let names: Vec<&str> = groups.iter().map(|group| group.name.as_str()).collect();
            let help = match names.join(", ") {
                names if names.is_empty() => "add a `volgroup` line".to_owned(),
                names => format!("the volume groups are: {names}"),
            };
            return self.lacks(
                span,
                format!("there is no volume group {}", written.volume_group),
                help,
            );
        };
        let repeated = group.volumes.iter().any(|other| other.name == *name);
        let pool = written.pool_name.clone();
        group.volumes.push(LogicalVolume {
            name: name.clone(),
            uuid: self.ids.lvm(),
            pool,
            volume,
        });
        let percent = |logical: &LogicalVolume| match logical.volume.sizing {
            Sizing::Percent { percent, .. } => percent,
            _ => 0,
        };
        let pool = written.pool_name.as_deref();
        let total: u64 = group.volumes_in(pool).map(|(_, logical)| percent(logical)).sum();
        if let Some(pool) = pool {
            self.check_pool(span, storage, &written.volume_group, pool);
        }
        if repeated {
            self.error(span, format!("logical volume {name} is defined twice"), "rename one");
        }
        if total > 100 && sizing.percent.is_some() {
            let message =
                format!("the volumes of {} take {total}%", pool.unwrap_or(&written.volume_group));
            self.error(span, message, "lower --percent, to 100 in all");
        }
    }

    fn check_name(&mut self, span: Span, name: &str, logical: bool) {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "+_.-".contains(c);
        let reserved = RESERVED_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
            || RESERVED_PARTS.iter().any(|part| name.contains(part));
        if matches!(name, "" | "." | "..") || logical && reserved {
            self.error(span, format!("LVM reserves the name {name:?}"), "choose another");
        } else if name.len() > MAX_NAME || name.starts_with('-') || !name.chars().all(allowed) {
            let help =
                format!("use up to {MAX_NAME} ASCII letters, digits and `+_.-`, with no `-` first");
            self.error(span, format!("{name:?} is not a valid LVM name"), help);
        }
    }
}
