//! EFI signature lists (UEFI 2.10, 32.4.1).

use ksbake_signing::signature_list::{self, Entry};
use ksbake_signing::{KeyPair, Signer, mok};
use ksbake_test_kit::have;

use crate::fixture::Folder;

/// A list of SHA-256 digests, whose header states the sizes of the list, of an extra header and of an entry.
fn list(sizes: [u32; 3], body: &[u8]) -> Vec<u8> {
    let kind = b"\x26\x16\xc4\xc1\x4c\x50\x92\x40\xac\xa9\x41\xf9\x36\x93\x43\x28";
    [kind, sizes.map(u32::to_le_bytes).as_flattened(), body].concat()
}

#[test]
fn lists_are_the_same_as_sbsiglists() {
    if !have(&["sbsiglist"]) {
        return;
    }
    let folder = Folder::new();
    let key = KeyPair::generate("test").unwrap();
    for (kind, entry) in [
        ("x509", Entry::certificate(mok::SHIM, key.certificate())),
        ("sha256", Entry::digest(mok::SHIM, &[7; 32])),
    ] {
        folder.write("data", &entry.data);
        folder
            .shell(&format!("sbsiglist --owner {} --type {kind} --output {kind} data", mok::SHIM));
        assert_eq!(entry.to_list(), folder.read(kind), "{kind}");
        assert_eq!(signature_list::parse(&folder.read(kind)).unwrap(), [entry]);
    }
}

#[test]
fn entries_follow_the_extra_header_and_know_whether_they_are_first() {
    let two_entries = list([128, 4, 48], &[&[9; 4][..], &[1; 48], &[2; 48]].concat());
    let lists = [two_entries, list([28, 0, 48], &[]), list([76, 0, 48], &[3; 48])].concat();
    let entries = signature_list::parse(&lists).unwrap();
    assert!(entries.iter().all(|entry| entry.kind == Entry::SHA256));
    let found: Vec<_> = entries.into_iter().map(|entry| (entry.data, entry.first)).collect();
    assert_eq!(found, [(vec![1; 32], true), (vec![2; 32], false), (vec![3; 32], true)]);
}

#[test]
fn impossible_sizes_are_refused() {
    for (sizes, fault) in [
        ([77, 0, 48], "a list runs past the end"),
        ([0, 0, 48], "a list's sizes do not add up"),
        ([76, 49, 48], "a list's sizes do not add up"),
        ([76, 0, 0], "a list's sizes do not add up"),
        ([76, 0, 12], "a list's sizes do not add up"),
        ([76, 0, 47], "a list's sizes do not add up"),
    ] {
        let error = signature_list::parse(&list(sizes, &[1; 48])).unwrap_err();
        assert_eq!(error.to_string(), format!("damaged EFI signature list: {fault}"), "{sizes:?}");
    }
}
