//! Tables that sfdisk wrote, read back and compared with what sfdisk reports.

use ksbake_test_kit::{have, shell};
use serde_json::Value;

use super::partition_type::{ESP, LINUX, LVM, SWAP};
use super::*;

/// A disk of 16 MiB that sfdisk has partitioned by `script`, and the number, start and size of each partition.
fn partitioned(script: &str) -> Option<(Vec<u8>, Vec<[u64; 3]>)> {
    let folder = have(&["sfdisk"]).then(|| tempfile::tempdir().unwrap())?;
    std::fs::write(folder.path().join("script"), script).unwrap();
    let report =
        shell(folder.path(), "truncate -s 16M disk; sfdisk -q disk <script; sfdisk --json disk");
    let report: Value = serde_json::from_str(&report).unwrap();
    let listed = report["partitiontable"]["partitions"].as_array().unwrap().iter();
    let place = |entry: &Value| {
        let number = entry["node"].as_str().unwrap()["disk".len()..].parse().unwrap();
        [number, entry["start"].as_u64().unwrap() * 512, entry["size"].as_u64().unwrap() * 512]
    };
    let places = listed.filter(|entry| entry["type"] != "5").map(place).collect();
    Some((std::fs::read(folder.path().join("disk")).unwrap(), places))
}

fn places(partitions: &[TableEntry]) -> Vec<[u64; 3]> {
    partitions
        .iter()
        .map(|entry| [entry.number.into(), entry.start.bytes(), entry.size.bytes()])
        .collect()
}

const MSDOS: &str = "label: dos\n,2M,ef\n,,5\n,1M,82\n,3M,8e\n,,83\n";

#[test]
fn an_msdos_table_has_its_logical_partitions() {
    let Some((disk, expected)) = partitioned(MSDOS) else { return };

    let table = PartitionTable::read(&disk).unwrap().unwrap();

    assert!(table.msdos);
    assert_eq!(places(&table.partitions), expected);
    let types: Vec<_> =
        table.partitions.iter().map(|entry| (entry.number, entry.type_guid)).collect();
    assert_eq!(types, [(1, ESP), (5, SWAP), (6, LVM), (7, LINUX)]);
}

#[test]
fn a_loop_among_logical_partitions_ends() {
    let Some((mut disk, _)) = partitioned(MSDOS) else { return };
    // The second entry of the extended partition's first record links to the next. Now it links to its own.
    let link = (3 << 20) + 446 + 16;
    assert_eq!(disk[link + 4], 0x05);
    disk[link + 8..link + 12].fill(0);

    assert_eq!(PartitionTable::read(&disk).unwrap().unwrap().partitions.len(), 1 + 256);
}

#[test]
fn a_gpt_keeps_its_numbers_names_and_flags_and_has_a_backup() {
    let script = "label: gpt\ndisk2: size=1M, type=uefi\ndisk9: name=\"né w\", attrs=60\n";
    let Some((mut disk, expected)) = partitioned(script) else { return };

    let table = PartitionTable::read(&disk).unwrap().unwrap();

    assert_eq!(places(&table.partitions), expected);
    let last = &table.partitions[1];
    assert_eq!((&*last.name, last.attributes, last.type_guid), ("né w", 1 << 60, LINUX));
    disk[512..1024].fill(0);
    assert_eq!(PartitionTable::read(&disk).unwrap(), Some(table));
}
