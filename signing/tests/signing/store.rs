//! Variable stores, starting from the one that the host's OVMF ships with Microsoft's keys.

use std::fs;

use ksbake_signing::{Certificate, Error, Guid, Variable, VariableStore, mok, signature_list};
use ksbake_test_kit::can_run;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

const IMAGE_SECURITY_DATABASE: Guid = Guid::from_u128(0xd719b2cb_3d3a_4596_a3bc_dad00e67656f);

// In OVMF's files, the volume header takes 72 bytes and the store header 28.
const STORE_HEADER: usize = 72;
const FIRST_RECORD: usize = 100;

// The states of a record, from edk2's VariableFormat.h.
const HEADER_ONLY: u8 = 0x7f;
const ADDED: u8 = 0x3f;
const IN_TRANSITION: u8 = 0x3e;
const DELETED: u8 = 0x3c;

fn template() -> Option<Vec<u8>> {
    let paths = ["/usr/share/OVMF/OVMF_VARS_4M.ms.fd", "/usr/share/edk2/ovmf/OVMF_VARS.secboot.fd"];
    let file = paths.into_iter().find_map(|path| fs::read(path).ok());
    can_run(file.is_some(), "OVMF is not installed");
    file
}

/// The record of shim's variable `A` with one byte of data, padded to a multiple of four bytes.
fn record(state: u8, value: u8) -> Vec<u8> {
    let start = [0xaa, 0x55, state, 0, 3, 0, 0, 0];
    let sizes = [4, 0, 0, 0, 1, 0, 0, 0];
    let vendor = b"\x50\xab\x5d\x60\x46\xe0\x00\x43\xab\xb6\x3d\xd8\x10\xdd\x8b\x23";
    [&start[..], &[0; 28], &sizes, vendor, b"A\0\0\0", &[value, 0xff, 0xff, 0xff]].concat()
}

/// A copy of `template` whose store holds only `records`.
fn with_records(template: &[u8], records: &[u8]) -> Vec<u8> {
    let size = u32::from_le_bytes(template[STORE_HEADER + 16..][..4].try_into().unwrap());
    let mut file = template.to_vec();
    file[FIRST_RECORD..STORE_HEADER + size as usize].fill(0xff);
    file[FIRST_RECORD..][..records.len()].copy_from_slice(records);
    file
}

#[test]
fn the_templates_db_holds_microsofts_certificates() {
    let Some(template) = template() else { return };
    let store = VariableStore::parse(template).unwrap();
    let db = store.get(IMAGE_SECURITY_DATABASE, "db").unwrap();
    // db is non-volatile, visible at boot and run time, and authenticated by time stamp.
    assert_eq!(db.attributes, 0x27);
    let entries = signature_list::parse(&db.data).unwrap();
    let mut subjects =
        entries.iter().map(|entry| Certificate::parse(&entry.data).unwrap().subject());
    assert!(subjects.any(|subject| subject.contains("O=Microsoft Corporation")));
}

#[test]
fn a_variable_is_written_as_edk2s_record_and_nothing_else_changes() {
    let Some(template) = template() else { return };
    let mut store = VariableStore::parse(with_records(&template, &record(DELETED, 1))).unwrap();
    store.set(Variable::new(mok::SHIM, "A", 3, vec![2])).unwrap();
    assert!(store.as_bytes() == with_records(&template, &record(ADDED, 2)));
    store.remove(mok::SHIM, "A").unwrap();
    assert!(store.as_bytes() == with_records(&template, &[]));
}

#[test]
fn an_interrupted_update_leaves_the_value_that_firmware_would_use() {
    let Some(template) = template() else { return };
    let mut torn_header = record(0xff, 0)[..60].to_vec();
    torn_header[36..].fill(0xff);
    for (case, records, expected) in [
        ("a finished update", [record(DELETED, 1), record(ADDED, 2)], Some(2)),
        ("the old record not yet deleted", [record(IN_TRANSITION, 1), record(ADDED, 2)], Some(2)),
        ("the new record incomplete", [record(IN_TRANSITION, 1), record(HEADER_ONLY, 2)], Some(1)),
        ("two complete records", [record(ADDED, 1), record(ADDED, 2)], Some(1)),
        ("a half-written header", [torn_header, record(ADDED, 2)], Some(2)),
        ("no record in force", [record(DELETED, 1), record(HEADER_ONLY, 2)], None),
    ] {
        let store = VariableStore::parse(with_records(&template, &records.concat())).unwrap();
        let values: Vec<_> = store.variables().iter().map(|variable| variable.data[0]).collect();
        assert_eq!(values, expected.as_slice(), "{case}");
    }
}

#[test]
fn a_damaged_store_is_refused_with_its_fault() {
    let Some(template) = template() else { return };
    let good = with_records(&template, &record(ADDED, 1));
    let flipped = |offset: usize| {
        let mut file = good.clone();
        file[offset] ^= 0x80;
        file
    };
    for (file, fault) in [
        (good[..43].into(), "it does not start with a volume of variables"),
        (good[..44].into(), "it is truncated"),
        (flipped(16), "it does not start with a volume of variables"),
        (flipped(44), "the checksum of its volume header is wrong"),
        (flipped(STORE_HEADER), "it is not in the authenticated format"),
        (flipped(STORE_HEADER + 19), "its size does not fit its volume"),
        (flipped(STORE_HEADER + 21), "it is not marked as formatted and healthy"),
        (flipped(FIRST_RECORD), "the variable at offset 0x64 is damaged"),
        (flipped(FIRST_RECORD + 43), "the variable at offset 0x64 is damaged"),
        (flipped(FIRST_RECORD + 62), "the variable at offset 0x64 is damaged"),
    ] {
        let error = VariableStore::parse(file).unwrap_err().to_string();
        assert!(error.contains(fault), "expected {fault:?}, got {error:?}");
    }
}

#[test]
fn a_full_store_says_what_it_lacks_and_stays_unchanged() {
    let Some(template) = template() else { return };
    let mut store = VariableStore::parse(template.clone()).unwrap();
    let variable = |size| Variable::new(mok::SHIM, "A", 3, vec![1; size]);
    let Err(Error::StoreFull(missing)) = store.set(variable(template.len())) else {
        panic!("a variable as large as the file must not fit");
    };
    assert!(store.as_bytes() == template && store.get(mok::SHIM, "A").is_none());
    assert!(store.set(variable(template.len() - missing + 1)).is_err());
    store.set(variable(template.len() - missing)).unwrap();
}

#[test]
fn any_variable_can_be_set_without_disturbing_the_others() {
    let Some(template) = template() else { return };
    let original = VariableStore::parse(template).unwrap();
    let variables =
        (any::<u128>(), "\\PC{0,12}", any::<u32>(), prop::collection::vec(any::<u8>(), 0..40));
    let config = Config { cases: 64, failure_persistence: None, ..Config::default() };
    let seed = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let result = TestRunner::new_with_rng(config, seed).run(
        &variables,
        |(vendor, name, attributes, data)| {
            let variable = Variable::new(Guid::from_u128(vendor), &name, attributes, data);
            let mut store = original.clone();
            store.set(variable.clone()).unwrap();
            let reread = VariableStore::parse(store.as_bytes().into()).unwrap();
            prop_assert_eq!(reread.variables(), [original.variables(), &[variable]].concat());
            Ok(())
        },
    );
    result.unwrap();
}
