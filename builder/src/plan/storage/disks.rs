//! Checks that all partitions can lie on one disk, however the kickstart names it.

use std::collections::HashSet;

use ksbake_kickstarts::model::{Partition, Storage};

use super::existing::split_device;
use super::planner::Planner;
use crate::plan::packages::matches;

impl Planner<'_> {
    pub(super) fn check_one_disk(&mut self, storage: &Storage) {
        // For each way to name a disk, the names that fit all partitions so far.
        let mut agreed: Vec<(&str, Vec<&str>)> = Vec::new();
        let mut reported = HashSet::new();
        // The members of a RAID lie on several disks, but the RAID itself is what gets refused.
        for written in
            storage.partitions.iter().filter(|written| !written.mount.starts_with("raid."))
        {
            let Some(text) = disk_of(written) else { continue };
            let names: Vec<_> =
                text.split('|').map(|name| name.trim().trim_start_matches("/dev/")).collect();
            let way = names[0].rsplit_once('/').map_or("", |(folder, _)| folder);
            let Some((_, earlier)) = agreed.iter_mut().find(|(known, _)| *known == way) else {
                agreed.push((way, names));
                continue;
            };
            let common: Vec<_> =
                (earlier.iter().filter(|name| names.iter().any(|glob| matches(glob, name))))
                    .chain(names.iter().filter(|name| {
                        earlier.iter().any(|glob| glob != *name && matches(glob, name))
                    }))
                    .copied()
                    .collect();
            if !common.is_empty() {
                *earlier = common;
            } else if reported.insert(text) {
                let message =
                    format!("{} is a second disk, and an image is one disk", names.join("|"));
                self.error(written.span, message, format!("put its partitions on {}", earlier[0]));
            }
        }
    }
}

/// Returns the disk that `written` names: a name, a glob, or several of them with `|` between.
fn disk_of(written: &Partition) -> Option<&str> {
    let of_partition = written.on_part.as_deref().and_then(split_device).map(|(disk, _)| disk);
    of_partition.or(written.on_disk.as_deref())
}
