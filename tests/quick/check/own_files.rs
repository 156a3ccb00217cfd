//! Tests which folders `--files` takes. `tests/image/sandbox.rs` tests what scripts then see.

use std::fs;

use super::{DISK, can_run_scripts, check_in};
use crate::support::{Run, http, ksbake_command, shell};

#[test]
fn a_folder_is_refused_if_scripts_would_get_more_from_it_than_files() {
    let folder = tempfile::tempdir().unwrap();
    shell(
        folder.path(),
        "mkdir -p site/files pipes secrets; mkfifo pipes/fifo; echo word >secrets/file",
    );
    fs::write(
        folder.path().join("site/a.ks"),
        format!("#ksbake --distro=debian --files=files\n{DISK}"),
    )
    .unwrap();
    let check = |options: &str| {
        check_in(folder.path(), "site/a.ks", &Vec::from_iter(options.split_whitespace()))
    };

    check("").exits(0).prints("Files         site/files\n");
    check("--files secrets").exits(0).prints("Files         secrets\n");
    for (options, cause) in [
        ("--files absent", "absent is not a folder"),
        ("--files site/a.ks", "a.ks is not a folder"),
        ("--files pipes", "fifo is a socket, pipe or device"),
        ("--files secrets --passphrase-file secrets/file", "would show secrets/file"),
        ("--files secrets --key secrets/file --cert a.crt", "would show secrets/file"),
        ("--files secrets --pcr-key site/../secrets/file", "would show site/../secrets/file"),
        ("-o site/files", "the build writes to site/files itself"),
    ] {
        check(options).exits(2).says(cause);
    }
    let mut command = ksbake_command(folder.path());
    command.env("XDG_DATA_HOME", folder.path().join("site/files")).args(["check", "site/a.ks"]);
    Run::of(&mut command).exits(2).says("build-key/key.pem");
}

#[test]
fn a_kickstart_from_a_url_cannot_name_a_folder_through_its_pre_script() {
    if !can_run_scripts() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let text = format!(
        "{DISK}%include /tmp/a.ks\n%pre\necho '#ksbake --files={}' >/tmp/a.ks\n%end\n",
        folder.path().display()
    );
    let address = http::serve(move |_, _| ("200 OK", text.clone().into()));
    let mut command = ksbake_command(folder.path());
    command.env("no_proxy", "127.0.0.1").args([
        "check",
        &format!("http://{address}/a.ks"),
        "--distro=debian",
        "--run-pre",
    ]);
    Run::of(&mut command).exits(2).says("cannot name files of this host");
}
