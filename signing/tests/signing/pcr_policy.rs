//! The `.pcrsig` section of a UKI.

use std::fs;

use ksbake_signing::PcrPolicy;
use ksbake_test_kit::have;
use ksbake_uki::pe::Pe;
use ksbake_uki::{Bank, Pcr, UkiBuilder};
use openssl::sha::sha256;

use crate::fixture::{Folder, STUB};

#[test]
fn each_bank_and_phase_gets_a_policy_that_openssl_verifies() {
    if !have(&[STUB, "openssl"]) {
        return;
    }
    let folder = Folder::with_key();
    let phases = ["enter-initrd", "enter-initrd:leave-initrd"];
    let policy = PcrPolicy::new(
        folder.key(),
        vec![Bank::Sha1, Bank::Sha256],
        phases.map(String::from).into(),
    )
    .unwrap();
    let stub = fs::read(STUB).unwrap();
    let uki = UkiBuilder::new(&stub, b"kernel").pcr_signer(&policy).build().unwrap();
    let mut file = Vec::new();
    uki.image.write_to(&mut file).unwrap();
    let section = Pe::parse(&file).unwrap().section(".pcrsig").unwrap().data();
    let json: serde_json::Value = serde_json::from_slice(section).unwrap();
    folder.shell("openssl rsa -in key -RSAPublicKey_out -outform DER -out public");

    // TPM2_PolicyPCR hashes its command code and the selection of register 11 (TPM 2.0 Library, part 3, 23.7).
    for (bank, command) in [
        (Bank::Sha1, "0000017f 00000001 0004 03 000800"),
        (Bank::Sha256, "0000017f 00000001 000b 03 000800"),
    ] {
        let command = hex::decode(command.replace(' ', "")).unwrap();
        for (index, phase) in phases.into_iter().enumerate() {
            let pcr = Pcr::predict(&file, 0, bank).unwrap().after(phase);
            let digest = sha256(&[&[0; 32][..], &command, &sha256(pcr.value())].concat());
            let entry = &json[bank.name()][index];
            assert_eq!(entry["pcrs"], serde_json::json!([11]));
            assert_eq!(entry["pol"], hex::encode(digest));
            assert_eq!(entry["pkfp"], hex::encode(sha256(&folder.read("public"))));
            folder.write("policy", digest);
            folder.write("base64", entry["sig"].as_str().unwrap());
            folder.shell("base64 -d base64 >signature; openssl dgst -sha256 -prverify key -signature signature policy");
        }
    }
}
