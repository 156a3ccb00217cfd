//! Tests kickstart files in the forms that editors save, and files that cannot be read.

use std::fs;

use super::{DEBIAN, DISK, check_in, errors, json};

#[test]
fn the_encoding_and_line_ends_change_nothing() {
    let text = format!("user --name=a --gecos=Zoë\n{DISK}%post\necho é\n%end\n");
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let variants: [Vec<u8>; 5] = [
        text.clone().into(),
        text.replace('\n', "\r\n").into(),
        format!("\u{feff}{text}").into(),
        text.trim_end().into(),
        utf16,
    ];
    let folder = tempfile::tempdir().unwrap();
    for bytes in variants {
        fs::write(folder.path().join("a.ks"), &bytes).unwrap();
        let report =
            json(&check_in(folder.path(), "a.ks", &["--distro=debian", "--json"]).exits(0));
        assert_eq!(report["plan"]["settings"]["accounts"]["users"][0]["gecos"], "Zoë", "{bytes:?}");
        assert_eq!(report["kickstart"]["scripts"][0]["body"], "echo é\n", "{bytes:?}");
    }
}

#[test]
fn what_cannot_be_read_gives_one_error_in_json() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("folder")).unwrap();
    fs::File::create(folder.path().join("huge")).unwrap().set_len(1 << 30).unwrap();
    for name in ["missing", "folder", "huge"] {
        let report = json(&check_in(folder.path(), name, &["--json"]).exits(2));
        assert_eq!(errors(&report).len(), 1, "{report:#}");
        assert_eq!(report["diagnostics"][0]["file"], name);
    }
}

#[test]
fn an_error_in_an_include_shows_how_it_was_reached() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("top.ks"), format!("{DISK}%include users.ks\n")).unwrap();
    fs::write(folder.path().join("users.ks"), "user --name=a:b\n").unwrap();
    check_in(folder.path(), "top.ks", DEBIAN)
        .exits(2)
        .says("users.ks:1")
        .says("included from top.ks:2");
}
