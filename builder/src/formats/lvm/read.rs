//! Finds where the logical volumes on one physical volume start.

use anyhow::Result;

use super::{AreaHeader, HEADER, LABEL_SECTOR, Label};
use crate::formats::SECTOR;
use crate::formats::medium::{Medium, read_struct};

/// The size of the fields that come before those of [`Label`].
const LABEL_START: u64 = 20;
/// The limit on the volumes that are listed, as a disk may be hostile.
const MAX_VOLUMES: usize = 256;

/// Whether `head` is the start of a physical volume. The label is in one of the first four sectors.
pub(crate) fn is_physical_volume(head: &[u8]) -> bool {
    head[..head.len().min(2048)].windows(8).any(|bytes| bytes == b"LVM2 001")
}

/// Returns `GROUP/NAME` and the offset in `disk` of each logical volume that starts on the physical volume at `start`.
/// The result is `None` unless the metadata is in its usual place and has only linear volumes.
pub(crate) fn logical_volumes(disk: &dyn Medium, start: u64) -> Result<Option<Vec<(String, u64)>>> {
    let label: Label = read_struct(disk, start + LABEL_SECTOR * SECTOR + LABEL_START)?;
    let area = label.metadata_areas[0].offset.get();
    if &label.kind != b"LVM2 001" || !(1..HEADER.bytes()).contains(&area) {
        return Ok(None);
    }
    let AreaHeader { text, .. } = read_struct(disk, start + area + size_of::<u32>() as u64)?;
    if text.offset.get().saturating_add(text.size.get()) > HEADER.bytes() - area {
        return Ok(None);
    }
    let text = disk.read(start + area + text.offset.get(), text.size.get() as usize)?;
    Ok(parse(&String::from_utf8_lossy(&text), &label.uuid, start))
}

fn parse(text: &str, own_id: &[u8], start: u64) -> Option<Vec<(String, u64)>> {
    let (mut sections, mut volumes) = (Vec::new(), Vec::new());
    let (mut own_name, mut extent_size, mut first_extent, mut is_first) = ("", 0u64, 0u64, false);
    for line in text.lines().map(str::trim) {
        let (key, value) = line.split_once(" = ").unwrap_or_default();
        match (&sections[..], key) {
            _ if line.ends_with(" {") => sections.push(line.trim_end_matches(" {")),
            _ if line == "}" => drop(sections.pop()),
            ([_], "extent_size") => extent_size = value.parse().ok()?,
            ([_, "physical_volumes", name], "id")
                if value.replace(['"', '-'], "").as_bytes() == own_id =>
            {
                own_name = name
            }
            ([_, "physical_volumes", name], "pe_start") if *name == own_name => {
                first_extent = value.parse().ok()?
            }
            ([_, _, _, _], "start_extent") => is_first = value == "0",
            ([_, _, _, _], "type") if value != "\"striped\"" => return None,
            ([_, _, _, _], "stripe_count") if value != "1" => return None,
            ([group, _, name, _], _) if is_first => {
                let Some((_, extent)) = line.split_once(&format!("\"{own_name}\", ")) else {
                    continue;
                };
                let extent: u64 = extent.trim_end_matches(']').parse().ok()?;
                let sector = extent.checked_mul(extent_size)?.checked_add(first_extent)?;
                volumes.push((
                    format!("{group}/{name}"),
                    sector.checked_mul(SECTOR)?.checked_add(start)?,
                ));
            }
            _ => {}
        }
    }
    (volumes.len() <= MAX_VOLUMES).then_some(volumes)
}
