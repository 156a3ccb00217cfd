//! Tests PCR 11 measurements, profiles and add-ons. `tests/image/peers.rs` compares them with
//! systemd's own tools.

use serde_json::Value;

use crate::fixture::{Folder, systemd_stub};

fn measure(folder: &Folder, options: &str) -> String {
    let run =
        folder.ksbake(&format!("uki measure --json --bank sha256 --phase : {options}")).exits(0);
    serde_json::from_str::<Value>(&run.stdout).unwrap()["sha256"][0]["hash"]
        .as_str()
        .unwrap()
        .into()
}

#[test]
fn a_section_counts_only_from_the_stub_that_measures_it() {
    let folder = Folder::new();
    folder.write("ucode", "code");
    let cases = [
        ("252.38-1", [true, false, false]),
        ("252-46.el9", [true, true, false]),
        ("255.4", [true, true, false]),
        ("256", [true, true, true]),
    ];
    for (release, expected) in cases {
        folder.write("stub", systemd_stub(release));
        let with =
            |part| measure(&folder, &format!("--stub stub --linux linux --os-release ID=a {part}"));
        let plain = with("--profile-index=0");
        assert_eq!(
            ["--cmdline=a", "--uname=7", "--microcode=ucode"].map(|part| with(part) != plain),
            expected,
            "{release}"
        );
    }
    folder.write("stub", systemd_stub("251"));
    folder.ksbake("uki measure --stub stub --linux linux").exits(2).says("252 or later");
}

#[test]
fn a_profile_overrides_what_it_has_and_shares_the_rest() {
    let folder = Folder::new();
    folder.write("stub", systemd_stub("257"));
    folder.ksbake("uki build --stub stub --profile ID=rescue --cmdline single -o rescue").exits(0);
    folder
        .ksbake("uki build --stub stub --linux linux --cmdline ro --join-profile rescue -o uki")
        .exits(0);
    for (index, section, expected) in [
        (0, ".cmdline", "ro"),
        (0, "profile", "ID=main"),
        (1, ".cmdline", "single"),
        (1, ".uname", "6.1.0-test"),
    ] {
        folder
            .ksbake(&format!("uki extract uki {section} --profile-index {index} -o part"))
            .exits(0);
        assert_eq!(folder.read("part"), expected.as_bytes());
    }
    assert_ne!(measure(&folder, "uki"), measure(&folder, "uki --profile-index 1"));
    folder.ksbake("uki measure uki --profile-index 2").exits(2).says("no profile 2");
    folder.ksbake("uki extract uki .dtb -o part").exits(2).says("no section .dtb");
    folder
        .ksbake("uki build --stub stub --linux linux --join-profile linux -o bad")
        .exits(2)
        .says(".profile section");
}

#[test]
fn a_private_key_is_never_embedded() {
    let folder = Folder::with_keys(&["a"]);
    folder
        .ksbake("uki build --stub stub --linux linux --pcrpkey a.key -o uki")
        .exits(2)
        .says("only a public key");
}
