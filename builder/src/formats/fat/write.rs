//! Writes FAT through the `fatfs` crate, with fixed times, and mends what that crate gets wrong.

use std::io::{Read, Seek, Write};

use anyhow::Result;
use fatfs::{Date, DateTime, FatType, FormatVolumeOptions, FsOptions, Time, TimeProvider};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{DELETED, Record};

/// With the smallest clusters, a volume of this size has the 65,525 of them that make it FAT32.
const SMALLEST_FAT32: u64 = 33 << 20;
/// The root folder of FAT32 lies in this cluster, but `..` must call it cluster 0.
const ROOT_CLUSTER: u16 = 2;

/// Gives every file the same time.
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

/// Makes `volume`, which has `size` bytes, an empty file system.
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

/// Opens for writing a volume that [`format`] has made.
pub(crate) fn mount<V: Read + Write + Seek>(mut volume: V) -> Result<fatfs::FileSystem<V>> {
    volume.rewind()?;
    Ok(fatfs::FileSystem::new(volume, FsOptions::new().time_provider(&FixedTime))?)
}

/// The first four records of a folder.
#[derive(Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct FolderStart([Record; 4]);

impl FolderStart {
    /// fatfs gives `.` and `..` long names, so they are not the folder's first two records, as they must be.
    /// Returns the right records, or none if these are not the start of a folder from fatfs.
    pub(crate) fn mended(&self, is_fat32: bool) -> Option<Self> {
        let [_, own, _, mut parent] = self.0;
        if own.name != *b".          " || parent.name != *b"..         " {
            return None;
        }
        if is_fat32 && parent.cluster_high == 0 && parent.cluster_low == ROOT_CLUSTER {
            parent.cluster_low.set(0);
        }
        let mut free = Record::default();
        free.name[0] = DELETED;
        Some(Self([own, parent, free, free]))
    }
}
