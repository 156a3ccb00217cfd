//! The JSON store of QEMU's `uefi-vars` device.

use ksbake_signing::{Guid, Variable, VariableStore, mok};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use serde_json::{Value, json};

/// A file in the form that QEMU writes, with an authenticated variable that it knows the signer of.
fn qemus_file() -> Value {
    let guid = "d9bee56e-75dc-49d9-b4d7-b534210f637a";
    json!({ "version": 2, "variables": [
        { "guid": guid, "name": "Timeout", "attr": 7, "data": "0500" },
        { "guid": guid, "name": "Own", "attr": 39, "data": "", "time": "e7070302141523000000000000000000", "digest": "0a0b" },
    ]})
}

fn parse(file: &Value) -> Result<VariableStore, ksbake_signing::Error> {
    VariableStore::parse(serde_json::to_vec_pretty(file).unwrap())
}

#[test]
fn a_change_keeps_every_field_of_the_other_variables() {
    let mut store = parse(&qemus_file()).unwrap();

    store.set(Variable::new(mok::SHIM, "MokSBState", 3, vec![0xab])).unwrap();

    let mut expected = qemus_file();
    let added = json!({ "guid": "605dab50-e046-4300-abb6-3dd810dd8b23", "name": "MokSBState", "attr": 3, "data": "ab" });
    expected["variables"].as_array_mut().unwrap().push(added);
    assert_eq!(serde_json::from_slice::<Value>(store.as_bytes()).unwrap(), expected);
}

#[test]
fn a_file_that_qemu_would_misread_is_refused() {
    let cases = [
        ("/version", json!(3), "version 3"),
        ("/variables/0/data", json!("050"), "\"Timeout\" has a damaged"),
        ("/variables/0/guid", json!("none"), "\"Timeout\" has a damaged"),
        ("/variables/1/time", json!("e707"), "\"Own\" has a damaged"),
        ("/variables/1/name", json!("Timeout"), "is there twice"),
        ("/variables/0", json!({ "colour": 1 }), "unknown field `colour`"),
    ];
    for (place, value, expected) in cases {
        let mut file = qemus_file();
        *file.pointer_mut(place).unwrap() = value;
        let error = parse(&file).unwrap_err().to_string();
        assert!(error.contains(expected), "{place}: {error}");
    }
}

#[test]
fn whatever_is_written_is_read_back_from_a_file_that_never_shrinks() {
    let change = ("[a\"\\\\é]{1,2}", any::<u32>(), prop::option::of(vec(any::<u8>(), 0..40)));
    let mut runner = TestRunner::new_with_rng(
        Config::with_cases(100),
        TestRng::deterministic_rng(RngAlgorithm::ChaCha),
    );
    let checked = runner.run(&vec(change, 1..12), |changes| {
        let (mut store, vendor) = (parse(&qemus_file()).unwrap(), Guid::from_u128(7));
        for (name, attributes, data) in changes {
            let before = store.as_bytes().len();
            match data {
                Some(data) => store.set(Variable::new(vendor, &name, attributes, data)).unwrap(),
                None => store.remove(vendor, &name).unwrap(),
            }
            let read = VariableStore::parse(store.as_bytes().to_vec()).unwrap();
            prop_assert!(read.is_json() && read.as_bytes().len() >= before);
            prop_assert_eq!(read.variables(), store.variables());
        }
        Ok(())
    });
    checked.unwrap();
}
