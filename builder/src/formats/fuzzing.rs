//! The entry points through which `ci/fuzz` exercises the readers.

use super::fat::Fat;
use super::medium::Medium;
use super::partition_table::{PartitionTable, TableEntry};
use super::qcow2::Qcow2;
use crate::size::Size;

/// Reads `bytes` as a raw disk and as a qcow2 file. Errors are expected, so only a panic or a hang is a finding.
pub fn fuzz_disk(bytes: &[u8]) {
    walk(&bytes.to_vec());
    if let Ok(image) = Qcow2::new(Box::new(bytes.to_vec()), |_, _| Ok(Box::new(vec![1; 999]))) {
        walk(&image);
    }
}

fn walk(disk: &dyn Medium) {
    let _ = disk.next_data(0);
    let listed = PartitionTable::bootable_partitions(disk).unwrap_or_default();
    // A fuzzer rarely gets a table's checksums right, so the whole disk is tried as a volume too.
    let whole = TableEntry { size: Size::from_bytes(disk.size()), ..TableEntry::default() };
    for partition in listed.iter().take(2).chain([&whole]) {
        let Ok(volume) = Fat::open(disk, partition) else { continue };
        for folder in ["/", "/EFI"] {
            for entry in volume.list(folder).unwrap_or_default().iter().take(4) {
                let _ = volume.read(&format!("{folder}/{}", entry.name));
            }
        }
    }
}

/// Reads `bytes` as a ukify.conf.
pub fn fuzz_ini(bytes: &[u8]) {
    let _ = super::ini::parse(&String::from_utf8_lossy(bytes));
}
