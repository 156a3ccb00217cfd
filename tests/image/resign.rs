//! Signs a built image with another key. `libvirt::life` also runs a machine from such an image.

use std::path::Path;

use serde_json::Value;

use crate::support::{Run, have, tool};
use crate::workshop::{CHAIN, Workshop, data, passed};

const DISK: &str = "part /boot/efi --fstype=efi --size=300\npart / --size=2000 --fstype=ext4";
const RESIGN: &str = "resign out/image.qcow2 --key new.key --cert new.crt --no-test";

fn ksbake(shop: &Workshop, line: &str) -> Run {
    shop.ksbake(&line.split_whitespace().collect::<Vec<_>>())
}

/// Builds an image whose UKI has a PCR policy, as a builder with throw-away keys does.
fn build(shop: &Workshop) {
    ksbake(shop, "key new --key new.key --cert new.crt --common-name release").exits(0);
    shop.shell("umask 77; openssl genrsa -out old-pcr.key 2048; openssl genrsa -out pcr.key 4096");
    let options = ["--no-test", "--compression=zstd", "--pcr-key=old-pcr.key"];
    shop.build(shop.small_kickstart(DISK), &options).exits(0);
}

#[test]
fn a_copy_gets_the_new_keys_signatures_alone_and_an_altered_image_gets_none() {
    let checkers = ["fsck.fat", "mcopy", "pyspdxtools", "sbverify", "setpriv", "softhsm2-util"];
    let Some(shop) = Workshop::open("resign").filter(|_| have(&checkers)) else { return };
    build(&shop);
    let input = shop.shell("chmod a-w out/*; sha256sum out/*");

    // The bind mount lets the user reach the test's files, wherever the repository is.
    let as_user = format!(
        "cp {:?} ksbake; chown nobody . *.key; mount --bind . /mnt; cd /mnt
        exec setpriv --reuid=nobody --regid=$(id -g nobody) --clear-groups ./ksbake {RESIGN} --pcr-key pcr.key --strict --json -o signed",
        env!("CARGO_BIN_EXE_ksbake")
    );
    let run = tool(&shop.folder, "unshare", ["--mount", "bash", "-euc", &as_user]).exits(0);

    let result: Value = serde_json::from_str(&run.never_says("warning").stdout).unwrap();
    assert_eq!(result["outputs"].as_array().unwrap().len(), 7, "{result}");
    assert_eq!(shop.shell(&format!("bash {:?}", data("resign-check.sh"))), "checked\n");
    ksbake(&shop, "audit signed/image.qcow2").exits(0).prints("MokList: CN=release");
    // The copy stays strict when it is signed again, even if it comes without its variables.
    shop.shell("mkdir alone; cp signed/image.{qcow2,cer} alone");
    ksbake(&shop, &format!("{} -o again", RESIGN.replace("out/", "alone/"))).exits(0);
    ksbake(&shop, "audit again/image.qcow2 --require no-foreign-initrd").exits(0);
    ksbake(&shop, "audit signed/image.qcow2 --vars out/image.vars.fd").exits(1);

    a_token_signs_as_a_file_does(&shop);
    a_late_signal_changes_nothing_or_is_ignored(&shop);
    for (change, options, code, cause) in [
        ("true", "-o out", 2, "must not be overwritten"),
        ("true", "--image-cert new.crt", 1, "would be refused"),
        ("echo >>bad/image.lock", "", 1, "does not match"),
        ("flip ::EFI/Linux/$uki; cp out/*SUM bad", "", 1, "does not match"),
        ("flip ::EFI/Linux/$uki", "", 1, "fails its audit, so nothing was signed"),
        ("flip ::EFI/ksbake/grubx64.efi", "", 1, "differs from /EFI/BOOT/grubx64.efi"),
        ("flip ::EFI/ksbake/shimx64.efi", "", 1, "differs from /EFI/BOOT/BOOTX64.EFI"),
        ("add signed/image.efi ::EFI/Linux/other.efi", "", 1, "other.efi\" has no good signature"),
    ] {
        shop.shell(&format!(". {:?}; {change}", data("alter-esp.sh")));
        let image = if options.is_empty() { "bad/" } else { "out/" };
        let output = if options.starts_with("-o") { "" } else { "-o refused" };
        ksbake(&shop, &format!("{} {output} {options}", RESIGN.replace("out/", image)))
            .exits(code)
            .says(cause);
        assert!(!shop.folder.join("refused/image.qcow2").exists(), "{change}");
    }
    // A run that succeeds would clear this folder.
    shop.shell("mkdir kept; mv from-file kept/image.failed");
    ksbake(&shop, &format!("{} -o kept", RESIGN.replace("out/", "kept/image.failed/")))
        .exits(2)
        .says("must not be overwritten");
    assert_eq!(shop.shell("sha256sum out/*"), input);
}

fn a_late_signal_changes_nothing_or_is_ignored(shop: &Workshop) {
    let said = shop.shell(&format!(
        "./ksbake key new --key late.key --cert late.crt >&2; cp -r from-file late
        ./ksbake {} -o late &
        until [[ -e late/.image.partial/image.vars.fd ]]; do kill -0 $!; done
        kill $!; wait $! && echo finished || echo $?; diff -rq from-file late >&2 && echo same || echo replaced",
        RESIGN.replace("new.", "late.")
    ));
    assert!(["143\nsame\n", "finished\nreplaced\n"].contains(&&*said), "{said}");
}

fn a_token_signs_as_a_file_does(shop: &Workshop) {
    let modules = ["/usr/lib/softhsm/libsofthsm2.so", "/usr/lib64/pkcs11/libsofthsm2.so"];
    let module = modules.into_iter().find(|path| Path::new(path).exists()).unwrap();
    ksbake(shop, &format!("{RESIGN} -o from-file")).exits(0).says("PCR policy too");
    let from_token = RESIGN.replace("new.key", "pkcs11:object=new --key-passphrase-file pin");
    shop.shell(&format!(
        "mkdir tokens; export SOFTHSM2_CONF=$PWD/softhsm.conf PKCS11_MODULE_PATH={module}
        echo directories.tokendir = $PWD/tokens >softhsm.conf; echo S3CRET >pin
        softhsm2-util --init-token --free --label release --pin S3CRET --so-pin other
        softhsm2-util --import new.key --token release --label new --id 01 --pin S3CRET
        ./ksbake {from_token} -o from-token; cmp from-{{file,token}}/image.qcow2"
    ));
}

#[test]
#[ignore = "a longer VM scenario"]
fn the_signed_copy_passes_the_smoke_test_under_strict_variables() {
    let Some(shop) = Workshop::open("resign-boot") else { return };
    build(&shop);

    let command = RESIGN.replace("--no-test", "--pcr-key pcr.key --strict -o signed");

    passed(passed(ksbake(&shop, &command).exits(0), CHAIN), "units services account");
}
