//! Checks the signatures of kernel modules with OpenSSL's own tool.

use std::fs;

use ksbake_signing::{Module, ModuleKey};
use ksbake_test_kit::{have, shell};

#[test]
fn a_module_gets_one_signature_that_openssl_verifies() {
    if !have(&["openssl"]) {
        return;
    }
    let (old, new) = (ModuleKey::generate().unwrap(), ModuleKey::generate().unwrap());
    let body = b"\x7fELF a module\r\n\0";
    assert!(!Module::new(body).is_signed());

    let signed = new.sign(Module::new(&old.sign(Module::new(body)).unwrap())).unwrap();

    let module = Module::new(&signed);
    assert!(module.names_signer(new.certificate()) && !module.names_signer(old.certificate()));
    assert!(new.certificate().is_for_modules());
    let folder = tempfile::tempdir().unwrap();
    // A module ends in a description of 12 bytes and a marker of 28.
    let signature = &signed[body.len()..signed.len() - 40];
    let certificate = new.certificate().to_pem().unwrap();
    for (name, bytes) in
        [("body", &body[..]), ("signature", signature), ("certificate", &certificate)]
    {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let verify = "openssl cms -verify -binary -inform DER -in signature -content body -certfile certificate -noverify";
    assert_eq!(shell(folder.path(), verify).as_bytes(), body);
}
