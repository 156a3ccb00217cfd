//! A finished image with the files beside it. It is opened once, and read without mounting it.

mod checksums;
mod contents;
mod download;
mod edit;
mod files;
pub(crate) mod root;

use std::path::Path;

use anyhow::{Context, Result, bail};

pub(crate) use self::contents::{Contents, arch_of_programs};
pub(crate) use self::download::{Download, Source, Strictness};
pub(crate) use self::edit::Changes;
pub(crate) use self::files::{Files, Part, parse_name};
use crate::error::{OrBadInput, bad_input};
use crate::formats::disk_image;
use crate::formats::fat::Fat;
use crate::formats::medium::Medium;
use crate::formats::partition_table::{PartitionTable, partition_type};
use crate::platform::{Arch, Target};

pub(crate) struct Image {
    pub(crate) files: Files,
    pub(crate) disk: Box<dyn Medium>,
}

impl Image {
    /// Without `follow_backing`, an image that has a backing file is an error, as that could be any file of the host.
    pub(crate) fn open(files: Files, follow_backing: bool) -> Result<Self> {
        let disk = reading(&files.disk, disk_image::open(&files.disk, follow_backing))?;
        Ok(Self { files, disk })
    }

    /// Opens an image that QEMU is to boot. QEMU itself would read zeros where a file has been cut short.
    pub(crate) fn open_to_boot(files: Files) -> Result<Self> {
        let metadata = reading(&files.disk, files.disk.metadata().map_err(Into::into))?;
        if !metadata.is_file() || metadata.len() == 0 {
            let name = files.disk.display();
            return Err(bad_input!("{name} is not a disk image; name a qcow2 or raw file"));
        }
        Self::open(files, true)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.files.disk
    }

    /// Calls `read` with all FAT volumes. Firmware can boot from any of them, whatever the type of its partition.
    pub(crate) fn with_volumes<'a, T>(
        &'a self,
        read: impl FnOnce(&[Fat<'a>]) -> Result<T>,
    ) -> Result<T> {
        reading(self.path(), fat_volumes(&*self.disk).and_then(|volumes| read(&volumes)))
    }

    pub(crate) fn arch(&self) -> Result<&'static Arch> {
        self.with_volumes(|volumes| Ok(arch_of_programs(volumes)))
    }

    pub(crate) fn contents(&self) -> Result<Contents> {
        self.with_volumes(|volumes| Contents::read(&*self.disk, volumes))
    }

    /// Tells the operating system by the os-release in the first UKI. Many images have none.
    pub(crate) fn system(&self) -> Result<Option<Target>> {
        self.with_volumes(|volumes| Ok(contents::system(volumes)))
    }
}

fn reading<T>(disk: &Path, result: Result<T>) -> Result<T> {
    result.with_context(|| format!("cannot read {}", disk.display())).or_bad_input()
}

fn fat_volumes(disk: &dyn Medium) -> Result<Vec<Fat<'_>>> {
    let mut volumes = Vec::new();
    for partition in PartitionTable::bootable_partitions(disk)?.iter().take(128) {
        match Fat::open(disk, partition) {
            Ok(volume) => volumes.push(volume),
            Err(_) if partition.number == 0 => bail!(
                "it has no partitions and is not a FAT volume, so UEFI cannot boot it as a disk; \
                 for an ISO image, extract its efiboot.img and name that"
            ),
            Err(error) if partition.type_guid == partition_type::ESP => {
                return Err(error.context(format!("partition {}", partition.number)));
            }
            // Only the ESP must hold a FAT file system.
            Err(_) => {}
        }
    }
    Ok(volumes)
}
