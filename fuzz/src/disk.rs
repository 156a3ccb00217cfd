//! qcow2 files, partition tables and FAT volumes.
#![no_main]

#[path = "../../builder/src/audit/disk/mod.rs"]
#[allow(dead_code, unused_imports)]
mod disk;

use disk::{Fat, Medium, Partition, Qcow2, Role};

fn walk(disk: &dyn Medium) {
    // Without a table, whose checksums a fuzzer rarely gets right.
    let whole = Partition {
        number: 0,
        role: Role::Esp,
        guid: uuid::Uuid::nil(),
        start: 0,
        size: disk.size(),
    };
    for partition in disk::partitions(disk).unwrap_or_default().iter().take(2).chain([&whole]) {
        let Ok(volume) = Fat::open(disk, partition) else { continue };
        for folder in ["/", "/EFI"] {
            for name in volume.list(folder).unwrap_or_default().iter().take(4) {
                let _ = volume.read(&format!("{folder}/{name}"));
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    walk(&bytes.to_vec());
    if let Ok(image) = Qcow2::new(Box::new(bytes.to_vec()), |_, _| Ok(Box::new(vec![1; 999]))) {
        walk(&image);
    }
});
