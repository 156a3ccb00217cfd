//! Shows the layout as a table for people.

use super::{Content, Layout, LogicalVolume, Place, Sizing, Volume};
use crate::formats::FsKind;

impl Layout {
    /// Returns a heading, followed by one line for each partition, logical volume, subvolume and tmpfs mount.
    pub(crate) fn table(&self) -> String {
        let mut rows = vec![["VOLUME", "SIZE", "TYPE", "USE"].map(String::from)];
        for place in self.places() {
            let volume = place.volume();
            let mut kind = kind(volume);
            if let Place::Logical(_, LogicalVolume { pool: Some(pool), .. }) = place {
                kind += &format!(" in {pool}");
            }
            rows.push([place.to_string(), size(volume.sizing), kind, purpose(place)]);
            for subvolume in
                volume.file_system().iter().flat_map(|file_system| &file_system.subvolumes)
            {
                let at = subvolume.mount_point.as_ref().map(ToString::to_string);
                let name = format!("  {}", subvolume.name);
                rows.push([name, String::new(), "subvolume".into(), at.unwrap_or_default()]);
            }
        }
        for (path, _) in &self.tmpfs {
            rows.push(["memory".into(), String::new(), "tmpfs".into(), path.to_string()]);
        }
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
        let [a, b, c] = [0, 1, 2].map(|column| width(column).unwrap_or(0));
        let line = |[name, size, kind, purpose]: &[String; 4]| {
            format!("{name:a$}  {size:b$}  {kind:c$}  {purpose}").trim_end().to_owned() + "\n"
        };
        rows.iter().map(line).collect()
    }
}

fn size(sizing: Sizing) -> String {
    match sizing {
        Sizing::Fixed(size) => size.to_string(),
        Sizing::Grow { min, max: None } => format!("{min} or more"),
        Sizing::Grow { min, max: Some(max) } => format!("{min} to {max}"),
        Sizing::Percent { percent, grow: false, .. } => format!("{percent}%"),
        Sizing::Percent { percent, .. } => format!("{percent}% or more"),
    }
}

fn kind(volume: &Volume) -> String {
    let name = match &volume.content {
        Content::Unformatted => "unformatted",
        Content::BiosBoot => "biosboot",
        Content::PhysicalVolume { .. } => "lvmpv",
        Content::ThinPool(_) => "thin pool",
        Content::FileSystem(file_system) => file_system.kind.name(),
    };
    volume.luks.as_ref().map_or(name.to_owned(), |luks| format!("{name} in LUKS{}", luks.version))
}

fn purpose(place: Place) -> String {
    match &place.volume().content {
        Content::BiosBoot => "GRUB, for BIOS".to_owned(),
        Content::PhysicalVolume { group: Some(group), .. } => format!("volume group {group}"),
        Content::FileSystem(file_system) if file_system.kind == FsKind::Swap => "swap".to_owned(),
        Content::FileSystem(file_system) => {
            file_system.mount_point.iter().map(ToString::to_string).collect()
        }
        _ => String::new(),
    }
}
