//! Makes a FAT volume, such as the EFI system partition, and copies its files in.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use fatfs::FatType;
use walkdir::WalkDir;
use zerocopy::IntoBytes;

use crate::formats::SECTOR;
use crate::formats::fat::{self, FolderStart};
use crate::host::interrupt;
use crate::plan::storage::FileSystem;
use crate::stages::disk::device::Device;

pub(super) fn make(file_system: &FileSystem, source: &Path, volume: &File) -> Result<()> {
    let id = u32::from_str_radix(&file_system.uuid.replace('-', ""), 16)?;
    fat::format(volume, volume.metadata()?.len(), id, file_system.label.as_deref())?;
    let (folders, files) = list(source)?;

    // The folders are made and repaired before any file is written, as a file's contents could look like a folder.
    let fat = fat::mount(volume)?;
    for folder in &folders {
        fat.root_dir().create_dir(folder).with_context(|| format!("cannot create {folder}"))?;
    }
    let is_fat32 = fat.fat_type() == FatType::Fat32;
    fat.unmount()?;
    let fat = fat::mount(volume)?;
    repair_folders(volume, is_fat32)?;

    for name in &files {
        interrupt::check()?;
        let copy = || -> io::Result<u64> {
            let mut from = io::BufReader::with_capacity(1 << 16, File::open(source.join(name))?);
            io::copy(&mut from, &mut fat.root_dir().create_file(name)?)
        };
        copy().with_context(|| format!("cannot write {name}"))?;
    }
    // Asking for the statistics counts the free clusters, for the summary that unmounting writes.
    fat.stats()?;
    Ok(fat.unmount()?)
}

/// Lists the folders and the files in `source`, relative to it.
fn list(source: &Path) -> Result<(Vec<String>, Vec<String>)> {
    let (mut folders, mut files, mut taken) = (Vec::new(), Vec::new(), HashSet::new());
    for entry in WalkDir::new(source).min_depth(1).sort_by_file_name() {
        let entry = entry?;
        let path = entry.path().strip_prefix(source)?;
        let name = path.to_str().with_context(|| format!("{} is not UTF-8", path.display()))?;
        if entry.file_type().is_dir() {
            folders.push(name.to_owned());
        } else if entry.file_type().is_file() {
            ensure!(
                taken.insert(name.to_lowercase()),
                "{name} is there twice, as FAT ignores case; remove one"
            );
            files.push(name.to_owned());
        } else {
            bail!("{name} is a link or a special file, which FAT cannot hold; put a copy there");
        }
    }
    Ok((folders, files))
}

/// Finds the first sector of each folder, and repairs the `.` and `..` records that fatfs wrote there.
fn repair_folders(volume: &File, is_fat32: bool) -> Result<()> {
    let device = Device::from_file(volume.try_clone()?, &[])?;
    let mut start = FolderStart::default();
    for position in device.used_blocks(SECTOR).into_iter().map(|sector| sector * SECTOR) {
        device.read_at(position, start.as_mut_bytes())?;
        if let Some(repaired) = start.repaired(is_fat32) {
            volume.write_all_at(repaired.as_bytes(), position)?;
        }
    }
    Ok(())
}
