//! Plans the partitions of the `part` command, and adds those that firmware needs.

use ksbake_kickstarts::Span;
use ksbake_kickstarts::model::{self, Storage};
use uuid::Uuid;

use super::format::is_path;
use super::planner::{ESP_PATH, Planner};
use super::{Content, Partition, Sizing, Volume, autopart};
use crate::formats::FsKind;
use crate::formats::partition_table::partition_type;
use crate::size::Size;

/// The size of an ESP that the planner adds. It has room for three UKIs, and is also Anaconda's maximum.
const ESP_MIB: u64 = 600;
/// An update needs room for the running UKI and the new one, which take up to 110 MB each, and for two sets of loaders.
const LEAST_ESP: Size = Size::from_mib(300);

impl Planner<'_> {
    pub(super) fn add_partitions(&mut self, storage: &Storage) {
        self.check_one_disk(storage);
        for written in &storage.partitions {
            match written.format.fstype.as_deref() {
                Some("tmpfs") => self.add_tmpfs(written),
                _ => self.add_partition(written),
            }
        }
        if !self.failed() {
            self.add_firmware_partitions(storage);
        }
    }

    fn add_tmpfs(&mut self, written: &model::Partition) {
        let (span, sizing) = (written.span, &written.sizing);
        let size = sizing.size_mib.filter(|_| !sizing.grow).or(sizing.max_size_mib);
        let size =
            size.map(|mib| format!("size={mib}m")).or(sizing.grow.then(|| "size=100%".into()));
        let mut options =
            self.mount_options(span, &written.format).unwrap_or("defaults".to_owned());
        if let Some(size) = size {
            options = format!("{options},{size}");
        }
        match self.mount_point(span, &written.mount) {
            Some(path) if !["/", "/usr", "/boot", ESP_PATH].contains(&path.as_str()) => {
                self.layout.tmpfs.push((path, options));
            }
            _ => self.error(span, format!("{} cannot be tmpfs", written.mount), "use xfs or ext4"),
        }
    }

    fn add_partition(&mut self, written: &model::Partition) {
        let span = written.span;
        let Some((content, type_guid)) = self.content(written) else { return };
        let luks = self.luks(span, written.encryption.as_ref());
        let for_firmware = [partition_type::ESP, partition_type::BIOS_BOOT].contains(&type_guid);
        if for_firmware && written.encryption.is_some() {
            self.error(span, "firmware cannot read an encrypted partition", "remove --encrypted");
        }
        let mut volume = Volume { sizing: Sizing::Fixed(Size::from_mib(1)), luks, content };
        let index = if let Some(device) = &written.on_part {
            let Some(index) = self.find_existing(span, device) else { return };
            self.take_existing(span, index, volume, for_firmware.then_some(type_guid));
            index
        } else {
            if type_guid != partition_type::BIOS_BOOT || written.sizing.size_mib.is_some() {
                self.size(span, &written.sizing, &mut volume);
            }
            let name = if type_guid == partition_type::ESP { "EFI System Partition" } else { "" };
            let (name, guid) = (name.to_owned(), self.ids.uuid());
            let partition =
                Partition { number: 0, name, type_guid, guid, attributes: 0, start: None, volume };
            self.layout.partitions.push(partition);
            self.layout.partitions.len() - 1
        };
        if type_guid == partition_type::ESP {
            self.make_room_for_updates(span, index, written.on_part.is_some());
        }
        let member = ["pv.", "btrfs."].iter().any(|prefix| written.mount.starts_with(prefix));
        if member && self.members.insert(written.mount.clone(), (span, index)).is_some() {
            self.error(span, format!("{} is defined twice", written.mount), "rename one of them");
        }
    }

    /// Raises the size of the ESP at `index`, unless a script has laid it out.
    fn make_room_for_updates(&mut self, span: Span, index: usize, is_laid_out: bool) {
        let sizing = &mut self.layout.partitions[index].volume.sizing;
        let (size, raised) = match *sizing {
            Sizing::Fixed(size) => (size, Sizing::Fixed(LEAST_ESP)),
            Sizing::Grow { min, max } => {
                (min, Sizing::Grow { min: LEAST_ESP, max: max.map(|max| max.max(LEAST_ESP)) })
            }
            Sizing::Percent { .. } => return,
        };
        let message = format!("{size} at {ESP_PATH} may not hold the two UKIs of a kernel update");
        if size < LEAST_ESP && is_laid_out {
            self.warn(span, message, format!("give that partition {ESP_MIB} MiB"));
        } else if size < LEAST_ESP {
            *sizing = raised;
            self.note(span, format!("{message}, so it gets {LEAST_ESP}"));
        }
    }

    fn content(&mut self, written: &model::Partition) -> Option<(Content, Uuid)> {
        let (span, mount) = (written.span, written.mount.as_str());
        let special = |name| {
            mount == name
                || !mount.starts_with('/') && written.format.fstype.as_deref() == Some(name)
        };
        if mount.starts_with("raid.") {
            let help = "use a plain partition or LVM, and mirror the host's storage instead";
            self.lacks(span, "RAID is not supported: an image is one disk", help);
            None
        } else if special("biosboot") {
            let arch = self.inputs.arch;
            if arch.bios_modules.is_some() {
                return Some((Content::BiosBoot, partition_type::BIOS_BOOT));
            }
            // The partition is kept, as scripts may know the others by their numbers.
            self.note(span, format!("{arch} has no BIOS, so this partition stays empty"));
            Some((Content::Unformatted, partition_type::BIOS_BOOT))
        } else if special("prepboot") {
            Some((Content::Unformatted, partition_type::PREP_BOOT))
        } else if mount.starts_with("pv.") {
            Some((
                Content::PhysicalVolume { uuid: self.ids.lvm(), group: None },
                partition_type::LVM,
            ))
        } else if mount.starts_with("btrfs.") {
            let mut format = written.format.clone();
            format.fstype = Some("btrfs".to_owned());
            Some((
                Content::FileSystem(self.file_system(span, "none", &format)),
                partition_type::LINUX,
            ))
        } else {
            let file_system = self.file_system(span, mount, &written.format);
            let type_guid = match file_system.kind {
                _ if is_path(&file_system.mount_point, ESP_PATH) => partition_type::ESP,
                FsKind::Vfat => partition_type::BASIC_DATA,
                FsKind::Swap => partition_type::SWAP,
                _ => partition_type::LINUX,
            };
            Some((Content::FileSystem(file_system), type_guid))
        }
    }

    fn add_firmware_partitions(&mut self, storage: &Storage) {
        let asked = storage.reqpart.as_ref().map(|reqpart| reqpart.span);
        let asked = asked.or(storage.autopart.as_ref().map(|autopart| autopart.span));
        let span = asked.or(storage.partitions.first().map(|part| part.span)).unwrap_or_default();
        let is_unasked = asked.is_none() && !storage.partitions.is_empty();
        let has_bios = self.inputs.arch.bios_modules.is_some();
        if has_bios
            && self.add_missing(span, "biosboot", partition_type::BIOS_BOOT, 1)
            && is_unasked
        {
            self.note(span, "a BIOS boot partition of 1 MiB is added, for GRUB");
        }
        if self.add_missing(span, ESP_PATH, partition_type::ESP, ESP_MIB) && is_unasked {
            self.note(
                span,
                format!("an EFI system partition of {ESP_MIB} MiB is added at {ESP_PATH}"),
            );
        }
    }

    /// Makes sure that a partition of `type_guid` is in use, preferring an unused one from `%pre`. Returns whether a
    /// new partition was added.
    fn add_missing(&mut self, span: Span, mount: &str, type_guid: Uuid, mib: u64) -> bool {
        let typed =
            || self.layout.partitions.iter().filter(|partition| partition.type_guid == type_guid);
        if typed().any(|partition| rank(partition) <= 1) {
            return false;
        }
        let mut written = autopart::partition(span, mount, autopart::fixed(mib));
        let spare =
            typed().find(|partition| matches!(partition.volume.content, Content::Unformatted));
        written.on_part = spare.map(|partition| format!("sda{}", partition.number));
        self.add_partition(&written);
        written.on_part.is_none()
    }

    /// Orders the new partitions and gives them the lowest free numbers.
    pub(super) fn number_partitions(&mut self) {
        let partitions = &mut self.layout.partitions;
        partitions.sort_by_key(rank);
        let taken: Vec<u32> = partitions.iter().map(|partition| partition.number).collect();
        let free = (1..).filter(|number| !taken.contains(number));
        for (partition, number) in
            partitions.iter_mut().filter(|partition| partition.number == 0).zip(free)
        {
            partition.number = number;
        }
        partitions.sort_by_key(|partition| partition.number);
    }
}

/// Returns the key by which new partitions are ordered. Boot partitions come first and growing ones last, with those
/// that have no limit at the very end, where the guest can extend them when the disk is enlarged. Among equals, the
/// root is last.
fn rank(partition: &Partition) -> u8 {
    let volume = &partition.volume;
    let mounts = |path| {
        volume.file_system().is_some_and(|file_system| {
            file_system.mount_points().any(|(at, _)| at.as_str() == path)
        })
    };
    let growth = match volume.sizing {
        Sizing::Fixed(_) => 0,
        sizing if sizing.max().is_some() || partition.type_guid == partition_type::SWAP => 2,
        _ => 4,
    };
    match volume.content {
        Content::BiosBoot => 0,
        // Without BIOS, a new partition for it is empty, and has the same place.
        _ if partition.type_guid == partition_type::BIOS_BOOT && partition.number == 0 => 0,
        _ if mounts(ESP_PATH) => 1,
        _ if mounts("/") || volume.group().is_some() => 4 + growth,
        _ if mounts("/boot") => 2,
        _ => 3 + growth,
    }
}
