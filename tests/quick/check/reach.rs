//! A kickstart gets only those of the host's files that its user has given it.

use std::fs;

use super::{DISK, can_run_scripts, check_in};
use crate::support::{Run, have, http, is_root, ksbake_command, shell};

const PLANTED: &str = "user --name=planted";

#[test]
fn a_file_in_the_hosts_tmp_has_no_say() {
    if !can_run_scripts() {
        return;
    }
    let (own, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir_in("/tmp").unwrap());
    let parts = other.path().join("parts").display().to_string();
    let write =
        |text: &str| format!("%pre\nmkdir -p {:?}; echo '{text}' >>{parts}\n%end\n", other.path());
    fs::write(&parts, format!("{PLANTED}\n{}", write(PLANTED))).unwrap();
    let check = |lines: String, option: &str| {
        fs::write(own.path().join("a.ks"), format!("{DISK}{lines}")).unwrap();
        check_in(own.path(), "a.ks", &["--distro=debian", option]).never_says("planted:")
    };
    let include = format!("%include {parts}\n");

    check(include.clone() + &write("user --name=mine"), "--run-pre").exits(0).prints("mine:");
    check(include.clone() + &write("user --name=mine"), "--name=a")
        .exits(0)
        .says("counts as empty");
    check(include, "--run-pre").exits(2).says("temporary folders");
    check(format!("url --url=https://a.example --sslcacert={parts}"), "--run-pre")
        .exits(2)
        .says("temporary folders");
}

#[test]
fn another_users_file_in_a_shared_folder_is_refused() {
    if !is_root() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for (line, owner, code) in [
        ("%include b", "root", 0),
        ("%include b", "nobody", 2),
        ("#ksbake --passphrase-file=b", "root", 0),
        ("#ksbake --passphrase-file=b", "nobody", 2),
    ] {
        shell(
            folder,
            &format!(
                "chmod 1777 .; rm -f b; echo '{line}\n{DISK}' >a.ks; echo text >b; chown {owner} b"
            ),
        );
        let run = check_in(folder, "a.ks", &["--distro=debian"]).exits(code);
        assert_eq!(run.stderr.contains("another user has made"), code == 2, "{run:?}");
    }
}

#[test]
fn within_keeps_a_kickstart_in_its_checkout() {
    let folder = tempfile::tempdir().unwrap();
    shell(
        folder.path(),
        &format!("mkdir scm; echo {PLANTED} >secret; echo text >scm/own; ln -s ../secret scm/link"),
    );
    for (line, refusal) in [
        ("%include own", None),
        ("%include ../secret", Some("outside scm")),
        ("%include link", Some("outside scm")),
        ("%include /etc/passwd", Some("outside scm")),
        ("#ksbake --passphrase-file=link", Some("outside scm")),
        ("#ksbake --files=..", Some("outside scm")),
        ("#ksbake --repo=a=/srv", Some("cannot name a repository")),
        ("url --url=https://a.example --sslclientcert=../secret", Some("outside scm")),
        ("repo --name=a --baseurl=file:///srv", Some("cannot name a repository")),
    ] {
        fs::write(folder.path().join("scm/a.ks"), format!("{line}\n{DISK}")).unwrap();
        let run = check_in(folder.path(), "scm/a.ks", &["--distro=debian", "--within=scm"])
            .never_says("planted");
        match refusal {
            None => run.exits(0),
            Some(cause) => run.exits(2).says(cause),
        };
    }
}

#[test]
fn a_server_reaches_no_file_of_the_host_through_a_local_kickstart_either() {
    if !(have(&["curl"]) && can_run_scripts()) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let secret = folder.path().join("secret").display().to_string();
    fs::write(&secret, PLANTED).unwrap();
    let overwrite = |line: &str| format!("%pre\necho '{line}' >/tmp/parts\n%end");
    let served = [
        format!("%include {secret}"),
        "repo --name=a --baseurl=file:///srv".into(),
        "repo --name=a --baseurl=FILE:/srv".into(),
        "#ksbake --repo=a=/srv".into(),
        overwrite(&format!("%include {secret}")),
        overwrite(&format!("#ksbake --passphrase-file={secret}")),
    ];
    let count = served.len();
    let address = http::serve(move |path, _| {
        ("200 OK", served[path[1..].parse::<usize>().unwrap()].clone().into())
    });
    for number in 0..count {
        let text = format!(
            "{DISK}%pre\ntouch /tmp/parts\n%end\n%include http://{address}/{number}\n%include /tmp/parts"
        );
        fs::write(folder.path().join("a.ks"), text).unwrap();
        let mut command = ksbake_command(folder.path());
        command.env("no_proxy", "127.0.0.1").args([
            "check",
            "a.ks",
            "--distro=debian",
            "--run-pre",
        ]);
        Run::of(&mut command).exits(2).says("a kickstart from a URL").never_says("planted");
    }
}
