//! Tests signing and verification, with sbsigntool and osslsigncode as outside checkers.

use ksbake_signing::authenticode::digest;
use ksbake_uki::pe::Pe;

use crate::fixture::{Folder, HOST_STUB, stub};
use crate::support::have;

#[test]
fn outside_checkers_accept_a_uki_signed_in_one_step_or_two() {
    if !have(&[HOST_STUB, "sbverify", "osslsigncode", "pesign"]) {
        return;
    }
    let folder = Folder::with_keys(&["a"]);
    folder.write("initrd", vec![9; 600_001]);
    let build = "uki build --linux linux --initrd initrd";
    folder
        .ksbake(&format!(
            "{build} -o one --secureboot-private-key a.key --secureboot-certificate a.crt"
        ))
        .exits(0);
    folder.ksbake(&format!("{build} -o plain")).exits(0).says("unsigned command line");
    folder.ksbake("sign --key a.key --cert a.crt --output two plain").exits(0);
    assert!(folder.read("one") == folder.read("two"));
    assert_eq!(folder.tool("sbverify --cert a.crt one").exits(0).stderr, "");
    folder.tool("osslsigncode verify -CAfile a.crt -in one").exits(0);
    let digest = |name| digest(&Pe::parse(&folder.read(name)).unwrap()).unwrap();
    assert_eq!(digest("plain"), digest("one"));
    folder.tool("pesign --hash --in one").exits(0).prints(&hex::encode(digest("one")));
    folder.tool("pesign --show-signature --in one").exits(0).prints("common name is a");
}

#[test]
fn every_signature_counts_whatever_the_files_length() {
    if !have(&["sbsign", "sbverify"]) {
        return;
    }
    let folder = Folder::with_keys(&["a", "b", "c"]);
    for extra in [0, 1, 7] {
        folder.write("0", [stub(), vec![1; extra]].concat());
        folder.ksbake("sign --key a.key --cert a.crt --output 1 0").exits(0);
        folder.tool("sbsign --key b.key --cert b.crt --output 2 1").exits(0);
        folder.ksbake("verify --cert c.crt 2").exits(1).prints("not trusted");
        folder.ksbake("sign --key c.key --cert c.crt 2").exits(0);
        for name in ["a", "b", "c"] {
            folder
                .ksbake(&format!("verify --cert {name}.crt 2.signed"))
                .exits(0)
                .prints(&format!("(CN={name}): verified"));
            folder.tool(&format!("sbverify --cert {name}.crt 2.signed")).exits(0);
        }
    }
}

#[test]
fn altered_files_fail_verification() {
    let folder = Folder::new();
    folder.ksbake("sign --output good stub").exits(0);
    folder.ksbake("verify good").exits(0);
    let good = folder.read("good");
    let flipped = |offset: usize| {
        let mut file = good.clone();
        file[offset] ^= 1;
        file
    };
    let verify = |file: Vec<u8>| {
        folder.write("bad", file);
        folder.ksbake("verify bad").exits(1)
    };
    for (file, verdict) in [
        (flipped(0x10), "altered after signing"),
        (flipped(0x201), "altered after signing"),
        (flipped(good.len() - 20), "damaged or forged"),
    ] {
        verify(file).prints(verdict);
    }
    // These files have no signature that can be read, so they get an error and no verdict.
    for (file, error) in [
        ([&good[..], b"more"].concat(), "data follows the certificate table"),
        (good[..good.len() - 8].into(), "truncated"),
        (stub(), "not signed"),
    ] {
        verify(file).says(error);
    }
}

#[test]
fn any_certificate_of_the_chain_admits_a_signature_but_a_namesake_does_not() {
    if !have(&["openssl", "sbverify"]) {
        return;
    }
    let folder = Folder::new();
    for (name, issuer) in [
        ("root", ""),
        ("mid", " -CA root.crt -CAkey root.key"),
        ("leaf", " -CA mid.crt -CAkey mid.key"),
    ] {
        folder.tool(&format!("openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt{issuer}")).exits(0);
    }
    folder.write("chain", [folder.read("leaf.crt"), folder.read("mid.crt")].concat());
    folder.ksbake("sign --key leaf.key --cert chain stub").exits(0);
    folder.ksbake("key new --key fake.key --cert fake.crt --common-name root").exits(0);
    for (name, code) in [("root", 0), ("mid", 0), ("leaf", 0), ("fake", 1)] {
        folder.ksbake(&format!("verify --cert {name}.crt stub.signed")).exits(code);
    }
    folder.tool("sbverify --cert root.crt stub.signed").exits(0);
}

#[test]
fn a_broken_signature_is_dropped_and_an_entry_states_its_own_length() {
    if !have(&["sbverify"]) {
        return;
    }
    // The names have different lengths, so that the signatures need different padding.
    let folder = Folder::with_keys(&["a", "bb"]);
    folder.ksbake("sign --key a.key --cert a.crt --output old stub").exits(0);
    folder.shell("printf X | dd of=old bs=1 seek=513 conv=notrunc; ln -s old link");
    for name in ["bb", "a"] {
        let run = folder
            .ksbake(&format!("sign --key {name}.key --cert {name}.crt --output link link"))
            .exits(0);
        assert_eq!(run.stderr.contains("the signature by CN=a is dropped"), name == "bb");
    }

    assert!(folder.path("link").is_symlink());
    folder.tool("sbverify --cert bb.crt old").exits(0);
    let file = folder.read("old");
    let (_, mut table) = Pe::parse(&file).unwrap().split_certificates().unwrap();
    for _ in ["bb", "a"] {
        let length = 12 + usize::from(u16::from_be_bytes([table[10], table[11]]));
        assert_eq!(table[..4], (length as u32).to_le_bytes());
        table = &table[length.next_multiple_of(8)..];
    }
    assert!(table.is_empty());
}

#[test]
fn a_key_may_come_in_a_pkcs12_file() {
    if !have(&["openssl"]) {
        return;
    }
    let folder = Folder::with_keys(&["a"]);
    folder.shell("echo secret >right; echo other >wrong; openssl pkcs12 -export -inkey a.key -in a.crt -passout file:right -out bundle");
    let sign = |options: &str| folder.ksbake(&format!("sign --key bundle stub {options}"));
    sign("--cert a.crt --key-passphrase-file wrong").exits(2).says("is wrong");
    sign("--cert bundle --key-passphrase-file right").exits(2).says("openssl pkcs12 -nokeys");
    sign("--cert a.crt --key-passphrase-file right").exits(0);
    folder.ksbake("verify --cert a.crt stub.signed").exits(0);
}
