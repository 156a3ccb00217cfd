//! Writes FAT through the `fatfs` crate, with fixed timestamps, and repairs the folders that the crate gets wrong.

use std::io::{Read, Seek, Write};

use anyhow::Result;
use fatfs::{Date, DateTime, FatType, FormatVolumeOptions, FsOptions, Time, TimeProvider};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{DELETED, Record};

/// The smallest FAT32 volume. With the smallest cluster size, it has the 65,525 clusters that FAT32 requires.
const SMALLEST_FAT32: u64 = 33 << 20;
/// The first cluster of FAT32's root folder. A `..` record must refer to the root as cluster 0 instead.
const ROOT_CLUSTER: u16 = 2;

/// Gives every file the same timestamp.
#[derive(Debug)]
struct FixedTime;

impl TimeProvider for FixedTime {
    fn get_current_date(&self) -> Date {
        Date { year: 1980, month: 1, day: 1 }
    }

    fn get_current_date_time(&self) -> DateTime {
        DateTime {
            date: self.get_current_date(),
            time: Time { hour: 0, min: 0, sec: 0, millis: 0 },
        }
    }
}

/// Formats `volume`, which has `size` bytes, as an empty file system.
pub(crate) fn format(
    volume: impl Read + Write + Seek,
    size: u64,
    id: u32,
    label: Option<&str>,
) -> Result<()> {
    let kind = if size >= SMALLEST_FAT32 { FatType::Fat32 } else { FatType::Fat16 };
    let mut options = FormatVolumeOptions::new().volume_id(id).fat_type(kind);
    if let Some(label) = label {
        options = options.volume_label(format!("{label:11}").as_bytes().try_into()?);
    }
    Ok(fatfs::format_volume(volume, options)?)
}

/// Opens a volume that [`format`] has made, for writing.
pub(crate) fn mount<V: Read + Write + Seek>(mut volume: V) -> Result<fatfs::FileSystem<V>> {
    volume.rewind()?;
    Ok(fatfs::FileSystem::new(volume, FsOptions::new().time_provider(&FixedTime))?)
}

/// The first four records of a folder.
#[derive(Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct FolderStart([Record; 4]);

impl FolderStart {
    /// Returns the corrected records, or `None` if these records are not the start of a folder that fatfs wrote.
    ///
    /// `.` and `..` must be a folder's first two records, but fatfs puts a long-name record in front of each.
    pub(crate) fn repaired(&self, is_fat32: bool) -> Option<Self> {
        let [_, current, _, mut parent] = self.0;
        if current.name != *b".          " || parent.name != *b"..         " {
            return None;
        }
        if is_fat32 && parent.cluster_high == 0 && parent.cluster_low == ROOT_CLUSTER {
            parent.cluster_low.set(0);
        }
        let mut free = Record::default();
        free.name[0] = DELETED;
        Some(Self([current, parent, free, free]))
    }
}
