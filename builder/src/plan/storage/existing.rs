//! Takes over the partition table that `%pre` left on the stand-in disk, and plans `part --onpart`.

use ksbake_kickstarts::Span;
use ksbake_kickstarts::model::{ClearScope, Storage};
use uuid::Uuid;

use super::geometry::BACKUP_TABLE;
use super::planner::{MAX_PARTITIONS, Planner};
use super::{Content, Partition, Sizing, Volume};
use crate::formats::partition_table::{TableEntry, partition_type};
use crate::size::Size;

/// The size of the primary GPT: the protective MBR, the header and 128 entries.
const PRIMARY_TABLE: Size = Size::from_bytes(34 * 512);

impl Planner<'_> {
    /// Starts the layout with the partitions that `%pre` made, except for those that `clearpart` removes.
    pub(super) fn adopt_table(&mut self, storage: &Storage) {
        let clearpart = storage.clearpart.as_ref();
        if let Some(clearpart) = clearpart
            && let Some(label) = clearpart.disklabel.as_ref().filter(|label| *label != "gpt")
        {
            self.note(
                clearpart.span,
                format!("the disk gets a GPT, not {label}; BIOS boots it too"),
            );
        }
        let Some(table) = &self.inputs.existing else { return };
        let first_onpart =
            storage.partitions.iter().find(|part| part.on_part.is_some()).map(|part| part.span);
        let span = first_onpart.or(clearpart.map(|command| command.span)).unwrap_or_default();
        // If any partition has --onpart, `clearpart` is ignored: clearing what --onpart names could only fail.
        let scope = clearpart.filter(|_| first_onpart.is_none()).map(|command| &command.scope);
        let mut kept: Vec<_> =
            table.partitions.iter().filter(|entry| !is_cleared(scope, entry)).collect();
        kept.sort_by_key(|partition| partition.start);
        if kept.is_empty() {
            return;
        }
        if table.msdos {
            self.note(
                span,
                "the msdos table of %pre becomes a GPT with the same numbers and offsets",
            );
        }
        self.layout.least_size = table.disk_size;
        let usable_end = self.layout.size.unwrap_or(table.disk_size).saturating_sub(BACKUP_TABLE);
        let mut free_from = PRIMARY_TABLE;
        for partition in kept {
            let (number, mut size) = (partition.number, partition.size);
            let end = partition.start + size;
            if partition.start < free_from
                || end > table.disk_size
                || number as usize > MAX_PARTITIONS
            {
                let message =
                    format!("partition {number} of %pre does not fit into a standard GPT");
                self.error(
                    span,
                    message,
                    "start at 1 MiB, and keep partitions apart and on the disk",
                );
            }
            // An msdos partition may reach to the last sector, where GPT keeps its backup.
            if table.msdos && end > usable_end && end <= usable_end + BACKUP_TABLE {
                size = usable_end.saturating_sub(partition.start);
            }
            free_from = end;
            self.layout.partitions.push(Partition {
                number,
                name: partition.name.clone(),
                type_guid: partition.type_guid,
                guid: self.ids.uuid(),
                attributes: partition.attributes,
                start: Some(partition.start),
                volume: Volume {
                    sizing: Sizing::Fixed(size),
                    luks: None,
                    content: Content::Unformatted,
                },
            });
        }
    }

    /// Returns the index of the partition from `%pre` that `device` names, or reports that there is none.
    pub(super) fn find_existing(&mut self, span: Span, device: &str) -> Option<usize> {
        let name = device.strip_prefix("disk/by-partlabel/").or(device.strip_prefix("PARTLABEL="));
        let number = split_device(device).map(|(_, number)| number);
        let existing =
            || self.layout.partitions.iter().filter(|partition| partition.start.is_some());
        let index = existing().position(|partition| {
            Some(partition.number) == number || Some(&*partition.name) == name
        });
        if index.is_none() {
            let numbers: Vec<String> =
                existing().map(|partition| partition.number.to_string()).collect();
            let help = if numbers.is_empty() {
                "make it with parted in %pre, which `check` runs with --run-pre; or use --size instead"
                    .to_owned()
            } else {
                format!("%pre made the partitions {}", numbers.join(", "))
            };
            self.lacks(span, format!("--onpart names {device}, which does not exist"), help);
        }
        index
    }

    /// Puts `volume` on a partition that `%pre` made. If firmware must find the partition, `firmware_type` is the type
    /// that it looks for.
    pub(super) fn take_existing(
        &mut self,
        span: Span,
        index: usize,
        volume: Volume,
        firmware_type: Option<Uuid>,
    ) {
        let partition = &mut self.layout.partitions[index];
        let (number, sizing) = (partition.number, partition.volume.sizing);
        let least = match volume.content {
            Content::BiosBoot => Size::from_bytes(512 << 10),
            _ => volume.min_size(),
        };
        let before = std::mem::replace(&mut partition.volume, Volume { sizing, ..volume });
        let retyped = firmware_type.filter(|wanted| *wanted != partition.type_guid);
        partition.type_guid = firmware_type.unwrap_or(partition.type_guid);
        if retyped.is_some() {
            self.note(span, format!("partition {number} gets the type that firmware looks for"));
        }
        if !matches!(before.content, Content::Unformatted) {
            self.error(
                span,
                format!("partition {number} is used twice"),
                "name another in --onpart",
            );
        }
        if let Sizing::Fixed(size) = sizing
            && size < least
        {
            let message = format!("partition {number} has {size}, but this volume needs {least}");
            self.error(span, message, "make it larger in %pre");
        }
    }
}

fn is_cleared(scope: Option<&ClearScope>, partition: &TableEntry) -> bool {
    use partition_type::{LINUX, LVM, SWAP};

    match scope {
        None | Some(ClearScope::None) => false,
        Some(ClearScope::All) => true,
        Some(ClearScope::Linux) => [LINUX, LVM, SWAP].contains(&partition.type_guid),
        Some(ClearScope::List(devices)) => (devices.iter())
            .filter_map(|device| split_device(device.trim_start_matches("/dev/")))
            .any(|(_, number)| number == partition.number),
    }
}

/// Splits a device name such as `sda2` or `nvme0n1p2` into the disk and the partition number.
pub(super) fn split_device(device: &str) -> Option<(&str, u32)> {
    let stem = device.trim_end_matches(|c: char| c.is_ascii_digit());
    let number = device[stem.len()..].parse().ok()?;
    let disk = stem.strip_suffix('p').filter(|disk| disk.ends_with(|c: char| c.is_ascii_digit()));
    (!stem.contains(['/', '='])).then_some((disk.unwrap_or(stem), number))
}
