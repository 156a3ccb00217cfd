//! Tests the signing commands with files as people save them, and with outputs that must not be replaced.

use crate::fixture::{Folder, store};

#[test]
fn a_byte_order_mark_or_utf16_changes_nothing() {
    let folder = Folder::with_keys(&["a"]);
    folder.shell(
        "echo S3CRET >pin; openssl pkey -in a.key -aes256 -passout file:pin -out key; echo ro >cmdline; echo ID=a >os-release
        printf '[UKI]\\nUname=1\\n' >config; mkdir saved",
    );
    let build = |from: &str| {
        let options = "--cmdline @%cmdline --os-release @%os-release --config %config --key-passphrase-file %pin \
            --secureboot-private-key %key --secureboot-certificate %a.crt";
        folder
            .ksbake(&format!(
                "uki build --stub stub --linux linux -o uki {}",
                options.replace('%', from)
            ))
            .exits(0);
        folder.read("uki")
    };
    let clean = build("");
    for filter in ["iconv -t UTF-16", r"sed '1s/^/\xef\xbb\xbf/'"] {
        folder.shell(&format!("for file in cmdline os-release config pin key a.crt; do {filter} <$file >saved/$file; done"));
        assert!(build("saved/") == clean, "{filter}");
    }
}

#[test]
fn no_output_replaces_a_disk_a_key_or_a_variable_store() {
    let folder = Folder::with_keys(&["a", "b"]);
    folder.write("vars", store(16384));
    folder.write("disk", b"QFI\xfb\0\0\0\x03");
    for file in ["disk", "b.key", "vars"] {
        let before = folder.read(file);
        for command in ["sign --key a.key --cert a.crt stub", "uki build --stub stub --linux linux"]
        {
            folder.ksbake(&format!("{command} -o {file}")).exits(2).says("is not replaced");
        }
        assert!(folder.read(file) == before, "{file}");
    }
}
