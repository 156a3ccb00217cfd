//! Tests that `uki build` takes ukify's command lines, and writes nothing useless in silence. `tests/image/peers.rs`
//! compares the results with ukify's own.

use ksbake_signing::authenticode;
use ksbake_uki::pe::Pe;
use serde_json::Value;

use crate::fixture::{Folder, pe, systemd_boot, systemd_stub};
use crate::support::{Run, have, ksbake};

fn folder() -> Folder {
    let folder = Folder::with_keys(&["a", "b"]);
    folder.write("stub", systemd_stub("262"));
    folder
}

/// Builds `uki`. The options are separated by semicolons, so that they can hold spaces.
fn build(folder: &Folder, options: &str) -> Run {
    let usual = ["uki", "build", "--stub=stub", "--linux=linux", "--cmdline=ro", "--output=uki"];
    ksbake(folder.0.path(), usual.into_iter().chain(options.split(';')))
}

fn section(folder: &Folder, profile: usize, name: &str) -> Option<Vec<u8>> {
    Some(
        Pe::parse(&folder.read("uki"))
            .unwrap()
            .profile_section(profile, name)
            .unwrap()?
            .data()
            .into(),
    )
}

/// For each signature in the SHA-256 bank, the number of its key in order of appearance.
fn signers(folder: &Folder, profile: usize) -> Vec<usize> {
    let json: Value = section(folder, profile, ".pcrsig")
        .map_or(Value::Null, |text| serde_json::from_slice(&text).unwrap());
    let mut keys: Vec<_> =
        json["sha256"].as_array().into_iter().flatten().map(|entry| &entry["pkfp"]).collect();
    let all = keys.clone();
    keys.dedup();
    all.iter().map(|key| keys.iter().position(|known| known == key).unwrap()).collect()
}

#[test]
fn each_pcr_key_signs_its_own_phases_and_only_the_named_profiles() {
    let folder = folder();
    folder.ksbake("uki build --stub stub --profile ID=debug --cmdline debug -o debug").exits(0);
    let (a, b) = ("--pcr-private-key=a.key", "--pcr-private-key=b.key");
    for (options, expected, has_public_key) in [
        (
            format!(
                "{a};--phases=enter-initrd enter-initrd:leave-initrd;--pcr-banks=sha256 sha384"
            ),
            vec![0, 0],
            true,
        ),
        (format!("{a};--phases=enter-initrd;--phases=enter-initrd:leave-initrd"), vec![0, 0], true),
        (format!("{a};--phases=enter-initrd;{b};--phases=sysinit,ready"), vec![0, 1, 1], false),
        (format!("{a};--pcr-certificate=a.crt;--phases=enter-initrd"), vec![0], true),
    ] {
        assert_eq!(build(&folder, &options).exits(0).stderr, "");
        assert_eq!(signers(&folder, 0), expected, "{options}");
        assert_eq!(section(&folder, 0, ".pcrpkey").is_some(), has_public_key, "{options}");
    }
    build(&folder, &format!("{a};--phases=enter-initrd;--join-profile=debug;--sign-profile=debug"))
        .exits(0);
    assert_eq!([signers(&folder, 0), signers(&folder, 1)], [vec![], vec![0]]);

    let profile = "--join-profile=debug;--sign-profile=debug";
    build(&folder, profile).exits(0).says("--sign-profile does nothing");
    folder.write("key.conf", "[PCRSignature:a]\nPCRPrivateKey=a.key\nPhases=enter-initrd\n");
    let run = build(&folder, &format!("--config=key.conf;{profile}")).exits(0);
    assert!(!run.stderr.contains("does nothing"), "{}", run.stderr);
    assert_eq!([signers(&folder, 0), signers(&folder, 1)], [vec![], vec![0]]);
}

#[test]
fn the_configuration_fills_in_what_the_command_line_leaves_out() {
    let folder = folder();
    folder.write("one", "1");
    folder.write("two", "2");
    let text = "[UKI]\r\nCmdline=unused\r\nUname=7.0 # A comment.\r\nInitrd=one\r\n  one\r\nSignKernel=yes\r\nColour=blue\r\n\
        SecureBootPrivateKey=a.key\r\nSecureBootCertificate=a.crt\r\nSecureBootSigningTool=sbsign\r\n\
        [PCRSignature:initrd]\r\nPCRPrivateKey=b.key\r\nPhases=enter-initrd\r\n";
    folder.write("ukify.conf", text);

    let run = build(&folder, "--config=ukify.conf;--initrd=two;--pcr-private-key=a.key").exits(0);

    run.says("ukify.conf:7: ukify has no setting Colour");
    for (name, expected) in
        [(".cmdline", "ro"), (".uname", "7.0"), (".initrd", "1\0\0\x001\0\0\x002\0\0\0")]
    {
        assert_eq!(section(&folder, 0, name).unwrap(), expected.as_bytes());
    }
    assert_eq!(signers(&folder, 0), [0, 0, 0, 0, 1]);
    let kernel_signatures =
        || authenticode::signatures(&section(&folder, 0, ".linux").unwrap()).unwrap().len();
    assert_eq!(kernel_signatures(), 1);
    build(&folder, "--config=ukify.conf;--no-sign-kernel").exits(0);
    assert_eq!(kernel_signatures(), 0);
    folder.ksbake("verify --cert a.crt uki").exits(0);
    folder
        .ksbake("uki build --stub stub --config ukify.conf -o addon")
        .exits(0)
        .says("nothing for a PCR key to sign");
}

#[test]
fn added_sections_are_listed_and_the_measurement_is_that_of_the_file() {
    let folder = folder();

    let run = build(
        &folder,
        "--section=.note:a b;--section=.data2:@linux;--measure;--sbat=a,1,b,c,d,e\n    ",
    )
    .exits(0);

    assert_eq!(run.stdout, folder.ksbake("uki measure uki").exits(0).stdout);
    assert_eq!(section(&folder, 0, ".note").unwrap(), b"a b");
    folder
        .ksbake("uki inspect uki")
        .exits(0)
        .prints(".note:\n  size: 3 bytes")
        .prints(".data2:")
        .never_says(".text");
    folder.ksbake("uki build --stub stub --linux linux --cmdline ro").exits(0);
    assert!(folder.path("linux.unsigned.efi").exists());
}

#[test]
fn a_compressed_kernel_goes_in_decompressed() {
    if !have(&["xz", "zstd"]) {
        return;
    }
    let folder = folder();
    for program in ["gzip", "zstd", "xz", "xz --format=lzma"] {
        folder.shell(&format!("{program} <linux >packed; gzip <packed >twice"));
        build(&folder, "--linux=packed").exits(0);
        assert_eq!(section(&folder, 0, ".linux").unwrap(), folder.read("linux"), "{program}");
        build(&folder, "--linux=twice").exits(2).says("compressed twice");
    }
}

#[test]
fn what_cannot_work_is_refused_or_gets_a_warning() {
    let folder = folder();
    folder.write("loader", systemd_boot("262"));
    folder.write("addon", pe(&[(".sdmagic", b"#### LoaderInfo: systemd-addon 262 ####")]));
    folder.write("nul", "\0");
    folder.write("utf-16", "r\0o\0");
    folder.write("blank", "\n");
    folder.write("comment", "# The root\nro\n");
    folder.write("bad.conf", "[UKI]\nSignKernel=perhaps");
    folder.write("hwids.conf", "[UKI]\n\nHWIDs=folder");
    for (options, code, message) in [
        ("--stub=loader", 2, "it is systemd-boot"),
        ("--stub=addon", 2, "it is systemd-addon"),
        ("--stub=linux", 2, "it is a kernel"),
        ("--cmdline=@nul", 2, "some stubs hang"),
        ("--cmdline=@utf-16", 2, "UTF-8"),
        ("--cmdline=@blank", 0, "warning: the command line is blank"),
        ("--cmdline=@comment", 0, "no comment"),
        (&format!("--cmdline={}", "a".repeat(2048)), 0, "2047 bytes"),
        ("--os-release=/etc/os-release", 0, "needs an @"),
        ("--pcr-private-key=a.key;--phases=enter-intrd", 2, "did you mean enter-initrd"),
        (
            "--pcr-private-key=a.key;--phases=leave-initrd:enter-initrd",
            0,
            "no ordinary boot reaches",
        ),
        (
            "--pcr-private-key=a.key;--pcr-public-key=b.crt",
            2,
            "b.crt is not the public half of a.key",
        ),
        ("--pcr-private-key=a.key;--pcrpkey=b.crt", 0, "nothing bound to it unlocks"),
        ("--pcr-private-key=a.key;--pcr-private-key=b.key;--phases=ready", 2, "once for each"),
        ("--pcr-private-key=a.key;--sign-profile=typo", 2, "no profile has the ID"),
        ("--sign-kernel", 2, "--secureboot-private-key"),
        ("--section=.much-too-long:a", 2, "1 to 8"),
        ("--section=.cmdline:a", 2, "one of that name already"),
        ("--config=bad.conf", 2, "bad.conf:2: SignKernel: write yes or no"),
        ("--config=hwids.conf", 2, "hwids.conf:3: HWIDs: ksbake lacks ukify's --hwids"),
        ("--signtool=pesign", 2, "ksbake lacks ukify's --signtool"),
        ("--policy-digest", 2, "ksbake lacks ukify's --policy-digest"),
    ] {
        folder.write("uki", "old");
        build(&folder, options).exits(code).says(message);
        assert_eq!(folder.read("uki") == b"old", code == 2, "{options}");
    }
}
