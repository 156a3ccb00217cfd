//! Tests ksbake's own options, on the command line and in `#ksbake` comments.

use std::fs;

use serde_json::json;

use super::{DEBIAN, DISK, FEDORA, ROCKY, check, check_in, json, plan};

#[test]
fn the_command_line_wins_over_comments() {
    let comment = "#ksbake --distro=debian --releasever 12 --size=8G --name=web";
    let cases: [(&[&str], _, _); 6] = [
        (&[], "/target/release", json!("bookworm")),
        (&[], "/name", json!("web")),
        (&["--releasever=forky"], "/target/release", json!("forky")),
        (&["--size=9G"], "/layout/size", json!(9u64 << 30)),
        (&["--name=db"], "/name", json!("db")),
        (&["--distro=rocky", "--releasever=9"], "/target/distro", json!("rocky")),
    ];
    for (options, pointer, expected) in cases {
        assert_eq!(plan(comment, options).pointer(pointer), Some(&expected), "{options:?}");
    }
}

#[test]
fn a_waived_addon_or_command_is_left_out_with_a_warning() {
    let cases = [
        ("%addon org_example\n%end", "org_example"),
        ("rhsm --organization=1 --activation-key=S3CRET", "rhsm"),
        ("bootloader --disabled --append=kept", "bootloader"),
        ("authselect select sssd", "authselect"),
        ("module --name=nodejs", "module"),
        ("network --bootproto=ibft", "network"),
    ];
    for (lines, name) in cases {
        check(lines, DEBIAN).exits(2).says(&format!("--ignore={name}"));
        for option in ["--ignore", "--ignore-addon"] {
            let run =
                check(lines, &["--distro=debian", option, name]).exits(0).never_says("S3CRET");
            let run = run.says("warning: ").says("is left out, as --ignore says");
            assert_eq!(run.stdout.contains("kept"), name == "bootloader");
        }
        check(&format!("#ksbake --ignore={name}\n{lines}"), DEBIAN).exits(0);
    }
    check("bootloader --timeout=x", &["--distro=debian", "--ignore=bootloader"])
        .exits(2)
        .says("has no effect");
}

#[test]
fn files_in_a_comment_lie_beside_the_kickstart() {
    let folder = tempfile::tempdir().unwrap();
    let inner = folder.path().join("my sites é");
    fs::create_dir(&inner).unwrap();
    let text =
        format!("#ksbake --passphrase-file=phrase\npart /srv --size=500 --encrypted\n{DISK}");
    fs::write(inner.join("web.ks"), text).unwrap();
    let run = || check_in(folder.path(), "my sites é/web.ks", DEBIAN);

    run().exits(2).says("cannot read my sites é/phrase");
    fs::write(inner.join("phrase"), "two\nlines\n").unwrap();
    run().exits(2).says("must hold one line");
    fs::write(inner.join("phrase"), "one line of text\r\n").unwrap();
    run().exits(0).prints("in LUKS2");
}

#[test]
fn a_folder_stands_for_its_url() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("my repo")).unwrap();
    fs::write(folder.path().join("a.ks"), DISK).unwrap();
    let run = check_in(folder.path(), "a.ks", &["--releasever=43", "--repo=own=my repo", "--json"]);
    let url = json(&run.exits(0))["plan"]["repositories"][0]["source"]["baseurl"].take();
    assert!(
        url.as_str().is_some_and(|url| url.starts_with("file:///") && url.ends_with("/my%20repo/")),
        "{url}"
    );

    fs::create_dir_all(folder.path().join("http:/a.example")).unwrap();
    let run = check_in(folder.path(), "a.ks", &["--releasever=43", "--repo=own=http://a.example"]);
    run.exits(0).prints("own: http://a.example");
}

#[test]
fn bad_options_are_refused() {
    let cases = [
        ("--repo=http://a.example/r?a=b", "takes a name and a URL"),
        ("--repo=a=nowhere", "is not a URL"),
        ("--repo-key=test.ks", "not an OpenPGP public key"),
        ("--name=../up", "start with neither"),
        ("--size=10", "is not a size"),
        ("--releasever=woody", "is not a release of Debian"),
    ];
    for (option, cause) in cases {
        check("", &["--distro=debian", option]).exits(2).says(cause);
    }
}

#[test]
fn only_the_command_line_makes_a_repository_unsigned_and_only_the_named_one() {
    let source = "url --url=https://a.example/9/BaseOS/x86_64/os";
    let unsigned = [ROCKY, &["--unsigned-repo=installation-source"]].concat();

    let run = check(source, &unsigned).exits(0).prints("BaseOS/x86_64/os (unsigned)");
    let run = run.says("warning: packages from the repository installation-source are installed");
    assert!(run.stdout.contains("AppStream") && run.stdout.matches("(unsigned)").count() == 1);
    assert_eq!(plan(source, &unsigned)["repositories"][0]["unsigned"], true);
    check(source, ROCKY).exits(0).never_says("(unsigned)").never_says("signature");

    let refusals: [(_, _, &[&str], _); 4] = [
        ("#ksbake --unsigned-repo=fedora", FEDORA, &[], "cannot turn signature checks off"),
        ("", FEDORA, &["--unsigned-repo=koji"], "name one of fedora, updates"),
        ("", FEDORA, &["--unsigned-repo=fedora", "--unsigned-repo=updates"], "multiple times"),
        ("", DEBIAN, &["--repo=a=http://a.example", "--unsigned-repo=a"], "only signed indexes"),
    ];
    for (lines, target, options, cause) in refusals {
        check(lines, &[target, options].concat()).exits(2).says(cause);
    }
}
