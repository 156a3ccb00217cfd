//! Seeded property tests: damaged files give an error or a sound result, never a panic.

use ksbake_signing::{KeyPair, Signer, VariableStore, authenticode, mok};
use ksbake_uki::UkiBuilder;
use ksbake_uki::pe::Pe;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::fixture::{kernel, store, stub};

/// Runs `check` on damaged copies of `file`. Each copy has some bytes changed, mostly among the
/// first `head` bytes, and some copies are also cut short.
fn damaged(file: &[u8], head: usize, check: impl Fn(Vec<u8>)) {
    let config = Config { cases: 1000, failure_persistence: None, ..Config::default() };
    let edit = (prop_oneof![0..head, 0..file.len()], prop_oneof![Just(0), Just(0xff), any::<u8>()]);
    let damage = (prop::collection::vec(edit, 1..5), 0..file.len() * 8);
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
        .run(&damage, |(edits, len)| {
            let mut file = file.to_vec();
            edits.into_iter().for_each(|(offset, byte)| file[offset] = byte);
            file.truncate(len);
            check(file);
            Ok(())
        })
        .unwrap();
}

#[test]
fn damaged_programs_never_panic_or_verify_with_other_code() {
    let (key, mut signed) = (KeyPair::generate("test").unwrap(), Vec::new());
    authenticode::sign(&stub(), &key, &mut signed).unwrap();
    damaged(&signed, 0x1c0, |file| {
        let _ = ksbake_uki::inspect(&file);
        let _ = authenticode::sign(&file, &key, &mut Vec::new());
        let signatures = authenticode::signatures(&file).unwrap_or_default();
        if signatures.iter().any(|signature| signature.is_trusted_by(key.certificate())) {
            assert_eq!(file[0x200..stub().len()], stub()[0x200..]);
        }
        for (stub, kernel) in [(&file, &kernel()), (&stub(), &file)] {
            if let Ok(uki) = UkiBuilder::new(stub, kernel).build() {
                let mut out = Vec::new();
                uki.image.write_to(&mut out).unwrap();
                assert_eq!(Pe::parse(&out).unwrap().section(".linux").unwrap().data(), kernel);
            }
        }
    });
}

#[test]
fn damaged_stores_never_panic_or_lose_an_enrolment() {
    let [old, new] = ["old", "new"].map(|name| KeyPair::generate(name).unwrap());
    let mut good = VariableStore::parse(store(2048)).unwrap();
    mok::enroll(&mut good, old.certificate()).unwrap();
    damaged(good.as_bytes(), 220, |file| {
        let Ok(mut store) = VariableStore::parse(file) else { return };
        if mok::enroll(&mut store, new.certificate()).is_ok() {
            let mut again = VariableStore::parse(store.as_bytes().into()).unwrap();
            assert_eq!(again.variables(), store.variables());
            assert!(!mok::enroll(&mut again, new.certificate()).unwrap());
        }
    });
}
