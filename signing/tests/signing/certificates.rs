//! Reading certificates that OpenSSL made.

use ksbake_test_kit::have;

use crate::fixture::Folder;

#[test]
fn the_module_signing_usage_is_found_among_others() {
    if !have(&["openssl"]) {
        return;
    }
    let folder = Folder::with_key();
    for (extension, for_modules) in [
        ("keyUsage=digitalSignature", false),
        ("extendedKeyUsage=codeSigning", false),
        ("extendedKeyUsage=1.3.6.1.4.1.2312.16.1.20", false),
        ("extendedKeyUsage=codeSigning,1.3.6.1.4.1.2312.16.1.2", true),
        ("extendedKeyUsage=critical,1.3.6.1.4.1.2312.16.1.2", true),
    ] {
        let certificate =
            folder.certificate(&format!("-key key -subj /CN=test -addext {extension}"));
        assert_eq!(certificate.is_for_modules(), for_modules, "{extension}");
        assert_eq!(certificate.check_usable_by_shim().is_err(), for_modules, "{extension}");
    }
}

#[test]
fn digests_match_openssls() {
    if !have(&["openssl"]) {
        return;
    }
    let folder = Folder::with_key();
    let certificate = folder.certificate("-key key -subj /CN=test");
    // The signed part follows the four bytes of the outer SEQUENCE's header.
    folder.shell(
        "openssl x509 -in cert -outform DER -out whole
        openssl asn1parse -in cert -strparse 4 -noout -out signed",
    );
    for (file, digest) in
        [("whole", certificate.sha256()), ("signed", certificate.tbs_sha256().unwrap())]
    {
        folder.shell(&format!("openssl dgst -sha256 -binary -out digest {file}"));
        assert_eq!(folder.read("digest"), digest, "{file}");
    }
}

#[test]
fn a_name_cannot_carry_control_characters_to_a_terminal() {
    if !have(&["openssl"]) {
        return;
    }
    let certificate = Folder::with_key().certificate("-key key -subj '/O=Example/CN=a\x1b[2Jb'");
    assert_eq!(certificate.subject(), r"O=Example, CN=a\u{1b}[2Jb");
}
