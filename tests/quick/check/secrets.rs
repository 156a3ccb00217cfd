//! Tests what becomes of passwords and passphrases.

use std::fs;

use super::{DEBIAN, check, check_in, plan};

#[test]
fn the_kickstarts_digest_tells_nothing_of_its_secrets() {
    let digest = |lines: &str| plan(lines, DEBIAN)["kickstart_sha256"].take();
    for lines in [
        "part /home --size=500 --encrypted --passphrase=SECRET",
        "rootpw 'SECRET'\n%post\necho SECRET | tool\n%end",
        "user --name=a --password SECRET # It is SECRET.",
        "repo --name=a --baseurl=https://me:SECRET@a.example/",
        "%post\necho root:SECRET | chpasswd\n%end",
        "%post\ncurl https://a.example/?token=SECRET\n%end",
    ] {
        let [one, other] =
            ["hunter2", "correct-horse"].map(|secret| digest(&lines.replace("SECRET", secret)));
        assert_eq!(one, other, "{lines}");
    }
    assert_ne!(digest("rootpw a\n%post\nls *\n%end"), digest("rootpw a\n%post\nls **\n%end"));
    // Earlier lock files have this digest for a kickstart without secrets.
    assert_eq!(
        digest("rootpw --lock"),
        "fcaa5392cdd54d6da61a08b6092ff5097d1d8805feda32925ad9472d16c7553e"
    );
}

#[test]
fn a_passphrase_that_nobody_could_type_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.ks"), "autopart --encrypted").unwrap();
    let utf16 = "\u{feff}S3CRET\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, fault) in [
        (utf16, None),
        ("\u{feff}S3CRET é\n".into(), None),
        ("S3CRET \r\n".into(), Some("ends with a space")),
        ("S3CRET\u{a0}\n".into(), Some("U+00A0")),
        (Vec::from("S3\u{200b}CRET\n"), Some("U+200B")),
    ] {
        fs::write(folder.path().join("file"), bytes).unwrap();
        let run = check_in(folder.path(), "a.ks", &["--distro=debian", "--passphrase-file=file"])
            .never_says("S3CRET");
        match fault {
            None => run.exits(0),
            Some(cause) => run.exits(2).says(cause),
        };
    }
}

#[test]
fn a_root_password_that_sshd_takes_is_warned_of() {
    let permit = "%post\necho 'PermitRootLogin yes' >/etc/ssh/sshd_config.d/01-root.conf\n%end";
    for (lines, warns) in [
        (format!("rootpw a\n{permit}"), true),
        ("rootpw a --allow-ssh".into(), true),
        ("rootpw a".into(), false),
        (format!("rootpw a\n{permit}\nrootpw --lock"), false),
        (format!("rootpw a\n{permit}\n%post\npasswd -l root\n%end"), false),
    ] {
        let run = check(&format!("services --enabled=sshd\n{lines}"), DEBIAN).exits(0);
        assert_eq!(run.stderr.contains("log in as root over ssh"), warns, "{lines}");
    }
}
