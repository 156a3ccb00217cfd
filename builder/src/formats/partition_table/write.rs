//! Writes a GPT, with its protective MBR and its backup.

use std::collections::BTreeMap;
use std::fs::File;

use anyhow::{Context, Result};
use gpt::disk::LogicalBlockSize::Lb512;
use gpt::mbr::ProtectiveMBR;
use gpt::partition::Partition as Entry;

use super::PartitionTable;
use crate::formats::SECTOR;

impl PartitionTable {
    /// Makes `file` a sparse disk that holds this table as a GPT, and nothing else.
    pub(crate) fn write(&self, mut file: &File) -> Result<()> {
        file.set_len(0)?;
        file.set_len(self.disk_size.bytes()).with_context(|| {
            format!("cannot make a sparse file of {}; give a smaller --size", self.disk_size)
        })?;
        let sectors = self.disk_size.bytes() / SECTOR;
        ProtectiveMBR::with_lb_size(u32::try_from(sectors - 1).unwrap_or(u32::MAX))
            .overwrite_lba0(&mut file)?;

        let mut entries = BTreeMap::new();
        for partition in &self.partitions {
            let entry = Entry {
                part_type_guid: partition.type_guid.into(),
                part_guid: partition.guid,
                first_lba: partition.start.bytes() / SECTOR,
                last_lba: (partition.start + partition.size).bytes() / SECTOR - 1,
                flags: partition.attributes,
                name: partition.name.clone(),
            };
            entries.insert(partition.number, entry);
        }
        // The crate would close gaps between the numbers, so it gets an empty table and we place the entries.
        let mut disk =
            gpt::GptConfig::new().writable(true).create_from_device(file, Some(self.guid))?;
        disk.write_inplace()?;
        let (mut primary, mut backup) =
            (disk.primary_header()?.clone(), disk.backup_header()?.clone());
        for header in [&primary, &backup] {
            for (number, entry) in &entries {
                let index = u64::from(number - 1);
                entry.write_to_device(
                    &mut file,
                    index,
                    header.part_start,
                    Lb512,
                    header.part_size,
                )?;
            }
        }
        primary.write_primary(&mut file, Lb512)?;
        backup.write_backup(&mut file, Lb512)?;
        Ok(())
    }
}
