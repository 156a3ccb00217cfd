//! Tests how keys are made, reused and refused.

use std::os::unix::fs::PermissionsExt;

use crate::fixture::{Folder, systemd_stub};
use crate::support::{Run, have, ksbake_command};

const BUILD_KEY: &str = "data/ksbake/build-key/key.pem";

#[test]
fn racing_first_uses_share_one_private_build_key() {
    let folder = &Folder::new();
    std::thread::scope(|scope| {
        for number in 0..3 {
            scope.spawn(move || folder.ksbake(&format!("sign -o {number} stub")).exits(0));
        }
    });
    assert!(folder.read("0") == folder.read("1") && folder.read("1") == folder.read("2"));
    assert_eq!(folder.path(BUILD_KEY).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(folder.path("data/ksbake").read_dir().unwrap().count(), 1);
}

#[test]
fn keys_are_never_overwritten() {
    let folder = Folder::new();
    folder.ksbake("key new").exits(0);
    let key = folder.read(BUILD_KEY);
    folder.ksbake("key new").exits(2).says("never overwritten");
    folder.ksbake(&format!("key new --key {BUILD_KEY} --cert new.crt")).exits(2);
    assert!(!folder.path("new.crt").exists());
    folder.ksbake(&format!("sign -o {BUILD_KEY} stub")).exits(2);
    std::fs::remove_file(folder.path("data/ksbake/build-key/cert.pem")).unwrap();
    folder.ksbake("sign stub").exits(2).says("restore the build key");
    assert_eq!(folder.read(BUILD_KEY), key);
}

#[test]
fn keys_load_in_either_form_unless_shim_cannot_use_them() {
    if !have(&["openssl"]) {
        return;
    }
    let folder = Folder::with_keys(&["a"]);
    for (options, message) in [
        ("ec -pkeyopt ec_paramgen_curve:P-256 -nodes", "not an RSA key"),
        ("rsa:1024 -nodes", "1024 bits"),
        (
            "rsa:2048 -nodes -addext extendedKeyUsage=codeSigning,1.3.6.1.4.1.2312.16.1.2",
            "kernel modules",
        ),
        ("rsa:2048 -passout pass:secret", "is encrypted"),
    ] {
        folder
            .tool(&format!("openssl req -x509 -subj /CN=x -keyout k -out c -newkey {options}"))
            .exits(0);
        folder.ksbake("sign --key k --cert c stub").exits(2).says(message);
    }
    folder.ksbake("sign --key a.key --cert c stub").exits(2).says("does not match");
    assert!(!folder.path("stub.signed").exists());
    folder.tool("openssl pkey -in a.key -outform DER -out k").exits(0);
    folder.tool("openssl x509 -in a.crt -outform DER -out c").exits(0);
    folder.ksbake("sign --key k --cert c stub").exits(0);
}

#[test]
fn an_encrypted_key_opens_with_its_passphrase_alone() {
    if !have(&["openssl"]) {
        return;
    }
    let folder = Folder::with_keys(&["a"]);
    folder.write("right", "S3CRET é $x\n");
    folder.write("wrong", "other\n");
    folder.ksbake("sign --key a.key --cert a.crt -o plain stub").exits(0);
    for form in ["pkey -aes256", "rsa -traditional -aes128", "pkcs8 -topk8 -outform DER"] {
        folder.tool(&format!("openssl {form} -in a.key -out locked -passout file:right")).exits(0);
        let sign =
            |options: &str| folder.ksbake(&format!("sign --key locked --cert a.crt stub{options}"));
        sign("").exits(2).says("--key-passphrase-file");
        sign(" --key-passphrase-file wrong").exits(2).says("is wrong");
        sign(" --key-passphrase-file right").exits(0).never_says("S3CRET");
        assert!(folder.read("stub.signed") == folder.read("plain"), "{form}");
    }
}

#[test]
fn a_key_in_a_token_signs_as_it_does_from_a_file() {
    let modules = ["/usr/lib/softhsm/libsofthsm2.so", "/usr/lib64/pkcs11/libsofthsm2.so"];
    let module =
        modules.into_iter().find(|path| std::path::Path::new(path).exists()).unwrap_or(modules[0]);
    if !have(&["softhsm2-util", module]) {
        return;
    }
    let folder = Folder::with_keys(&["a", "b"]);
    folder.write("pin", "S3CRET\n");
    let config = folder.path("softhsm.conf");
    folder.shell(
        "mkdir tokens; export SOFTHSM2_CONF=$PWD/softhsm.conf; echo directories.tokendir = $PWD/tokens >softhsm.conf
        softhsm2-util --init-token --free --label 'my token' --pin S3CRET --so-pin other
        for name in a b; do softhsm2-util --import $name.key --token 'my token' --label $name --id 0$name --pin S3CRET; done",
    );
    let run = |line: &str| {
        let mut command = ksbake_command(folder.0.path());
        let command = command.env("SOFTHSM2_CONF", &config).env("PKCS11_MODULE_PATH", module);
        Run::of(command.args(line.split(' '))).never_says("S3CRET")
    };
    let build = |key: &str, more: &str| {
        let keys = format!("--secureboot-private-key {key} --pcr-private-key {key}");
        run(&format!(
            "uki build --stub stub --linux linux {keys} --secureboot-certificate a.crt -o uki{more}"
        ))
    };
    folder.write("stub", systemd_stub("257"));
    build("a.key", "").exits(0);
    let expected = folder.read("uki");

    for (uri, more) in [
        ("pkcs11:token=my%20token;object=a", " --key-passphrase-file pin"),
        (&*format!("pkcs11:id=%0a;type=private?module-path={module}&pin-source=file:pin"), ""),
        ("pkcs11:object=a?pin-value=S3CRET", ""),
    ] {
        build(uri, more).exits(0);
        assert!(folder.read("uki") == expected, "{uri}");
    }
    for (uri, cause) in [
        ("pkcs11:object=a", "--key-passphrase-file"),
        ("pkcs11:object=a?pin-value=S3CRET2", "is wrong"),
        ("pkcs11:object=b?pin-value=S3CRET", "does not match"),
        ("pkcs11:object=c?pin-value=S3CRET", "no private key matches"),
        ("pkcs11:?pin-value=S3CRET", "more than one private key"),
        ("pkcs11:token=absent", "no token matches"),
        ("pkcs11:objekt=a", "an attribute other than"),
        ("pkcs11:?module-path=/absent.so", "cannot load /absent.so"),
    ] {
        build(uri, "").exits(2).says(cause);
    }
}
