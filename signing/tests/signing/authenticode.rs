//! Signatures and the certificate table that holds them.

use std::fs;

use ksbake_signing::authenticode::{self, Status};
use ksbake_signing::{Certificate, Error, KeyPair, Signer};
use ksbake_test_kit::have;
use ksbake_uki::UkiBuilder;
use ksbake_uki::pe::Pe;

use crate::fixture::{Folder, LOADER, STUB};

/// The host's systemd-boot without any signature, padded so that a certificate table can follow it.
fn unsigned_loader() -> Vec<u8> {
    let file = fs::read(LOADER).unwrap();
    let pe = Pe::parse(&file).unwrap();
    let headers = pe.headers().with_certificate_table(0..0).unwrap();
    let mut program = [&headers, &pe.split_certificates().unwrap().0[headers.len()..]].concat();
    program.resize(program.len().next_multiple_of(8), 0);
    program
}

fn loader_with_table(table: &[u8]) -> Vec<u8> {
    let program = unsigned_loader();
    let place = program.len() as u64..(program.len() + table.len()) as u64;
    let headers = Pe::parse(&program).unwrap().headers().with_certificate_table(place).unwrap();
    [&headers, &program[headers.len()..], table].concat()
}

/// A WIN_CERTIFICATE (UEFI 2.10, 32.2.4) that states `length` and holds eight bytes.
fn entry(length: u32, kind: u16) -> Vec<u8> {
    [&length.to_le_bytes()[..], &[0x00, 0x02], &kind.to_le_bytes(), b"contents"].concat()
}

fn sign(program: &[u8], signer: &dyn Signer) -> Vec<u8> {
    let mut signed = Vec::new();
    authenticode::sign(program, signer, &mut signed).unwrap();
    signed
}

#[test]
fn a_damaged_certificate_table_is_neither_read_nor_extended() {
    if !have(&[LOADER]) {
        return;
    }
    let key = KeyPair::generate("test").unwrap();
    for (table, fault) in [
        (entry(16, 2)[..7].into(), "it ends inside an entry's header"),
        (entry(0, 2), "an entry has an impossible length"),
        (entry(8, 2), "an entry has an impossible length"),
        (entry(17, 2), "an entry has an impossible length"),
        (entry(16, 2).repeat(65), "it has more than 64 entries"),
    ] {
        let file = loader_with_table(&table);
        let expected = format!("damaged certificate table: {fault}");
        assert_eq!(authenticode::signatures(&file).unwrap_err().to_string(), expected);
        let mut written = Vec::new();
        assert_eq!(
            authenticode::sign(&file, &key, &mut written).unwrap_err().to_string(),
            expected
        );
        assert!(written.is_empty());
    }
}

#[test]
fn an_unreadable_entry_does_not_hide_the_signature_after_it() {
    if !have(&[LOADER]) {
        return;
    }
    let key = KeyPair::generate("test").unwrap();
    for (case, table) in [
        ("another kind of entry", entry(16, 0x0ef1)),
        ("contents that are not DER", entry(16, 2)),
        ("an entry without its padding", entry(13, 2)[..13].into()),
    ] {
        let signatures = authenticode::signatures(&sign(&loader_with_table(&table), &key)).unwrap();
        let statuses: Vec<_> = signatures.iter().map(|signature| signature.status()).collect();
        assert_eq!(statuses, [Status::Unreadable, Status::Intact], "{case}");
    }
}

#[test]
fn a_signature_by_osslsigncode_is_trusted_only_with_sha256() {
    if !have(&[LOADER, "openssl", "osslsigncode"]) {
        return;
    }
    let folder = Folder::with_key();
    let certificate = folder.certificate("-key key -subj /CN=test");
    folder.write("loader", unsigned_loader());
    for (digest, status) in [("sha256", Status::Intact), ("sha384", Status::UnsupportedDigest)] {
        folder.shell(&format!(
            "osslsigncode sign -h {digest} -key key -certs cert -in loader -out {digest}"
        ));
        let signatures = authenticode::signatures(&folder.read(digest)).unwrap();
        assert_eq!(signatures[0].status(), status);
        assert_eq!(signatures[0].is_trusted_by(&certificate), status == Status::Intact);
    }
}

#[test]
fn sbverify_accepts_signatures_whatever_the_certificates_serial_number() {
    if !have(&[LOADER, "openssl", "sbverify"]) {
        return;
    }
    let folder = Folder::with_key();
    // RFC 5280 allows neither a negative number nor more than 20 bytes, but OpenSSL reads both.
    for serial in ["1", "-5", &format!("0x{}", "7f".repeat(30))] {
        let certificate =
            folder.certificate(&format!("-key key -subj /CN=test -set_serial {serial}"));
        let key = KeyPair::new(folder.key(), vec![certificate]).unwrap();
        let signed = sign(&unsigned_loader(), &key);
        assert!(authenticode::signatures(&signed).unwrap()[0].is_trusted_by(key.certificate()));
        folder.write("signed", signed);
        folder.shell("sbverify --cert cert signed");
    }
}

#[test]
fn a_signature_carries_the_signers_certificate_and_then_the_others_in_order() {
    if !have(&[LOADER, "openssl"]) {
        return;
    }
    let folder = Folder::with_key();
    let own = folder.certificate("-key key -subj /CN=own");
    let [one, two] =
        ["one", "two"].map(|name| KeyPair::generate(name).unwrap().certificate().clone());
    for (first, second) in [(&one, &two), (&two, &one)] {
        let key =
            KeyPair::new(folder.key(), vec![first.clone(), own.clone(), second.clone()]).unwrap();
        let signatures = authenticode::signatures(&sign(&unsigned_loader(), &key)).unwrap();
        assert_eq!(signatures[0].certificates(), [own.clone(), first.clone(), second.clone()]);
    }
}

#[test]
fn streaming_fails_if_a_signature_is_not_as_long_as_the_certificates_key() {
    struct ShortSigner(Certificate);

    impl Signer for ShortSigner {
        fn certificate(&self) -> &Certificate {
            &self.0
        }

        fn sign(&self, _message: &[u8]) -> Result<Vec<u8>, Error> {
            Ok(vec![1; 128])
        }
    }

    if !have(&[STUB]) {
        return;
    }
    let stub = fs::read(STUB).unwrap();
    let uki = UkiBuilder::new(&stub, b"kernel").build().unwrap();
    let signer = ShortSigner(KeyPair::generate("test").unwrap().certificate().clone());
    let result = authenticode::sign_image(&uki.image, &signer, &mut Vec::new());
    assert!(matches!(result, Err(Error::KeyMismatch)), "{result:?}");
}
