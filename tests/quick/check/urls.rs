//! Tests kickstarts that are fetched from a web server, which runs on the loopback interface.

use super::DISK;
use crate::support::{Run, have, http, ksbake_command};

fn answer(path: &str, request: &[String], local_file: &str) -> (&'static str, Vec<u8>) {
    // The Base64 text stands for me:S3CRET.
    let authorised = request.iter().any(|line| line.ends_with("Basic bWU6UzNDUkVU"));
    let (status, body) = match path {
        "/site/web.ks" => ("200 OK", "%include disk.ks\nnetwork --hostname=served\n".into()),
        "/site/disk.ks" => ("200 OK", DISK.into()),
        "/private.ks" if authorised => ("200 OK", DISK.into()),
        "/private.ks" => ("401 Unauthorized", String::new()),
        "/local.ks" => ("200 OK", format!("%include {local_file}\n")),
        "/option.ks" => ("200 OK", format!("#ksbake --passphrase-file={local_file}\n{DISK}")),
        "/files.ks" => ("200 OK", format!("#ksbake --files=.\n{DISK}")),
        "/tls.ks" => {
            ("200 OK", format!("url --url=https://a.example --sslclientcert={local_file}\n{DISK}"))
        }
        "/large.ks" => ("200 OK", "# filler\n".repeat(2 << 20)),
        _ => ("404 Not Found", String::new()),
    };
    (status, body.into())
}

#[test]
fn urls_are_fetched_within_limits() {
    if !have(&["curl"]) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let local_file = folder.path().join("local");
    std::fs::write(&local_file, DISK).unwrap();
    let local_file = local_file.display().to_string();
    let address = http::serve(move |path, request| answer(path, request, &local_file));
    let cases = [
        ("", "site/web.ks", 0, "served"),
        ("me:S3CRET@", "private.ks", 0, "private: Debian"),
        ("you:S3CRET@", "private.ks", 2, "401"),
        ("", "missing.ks", 2, "missing.ks"),
        ("", "large.ks", 2, "8 MiB"),
        ("", "local.ks", 2, "cannot name files of this host"),
        ("", "tls.ks", 2, "cannot name files of this host"),
        ("", "files.ks", 2, "cannot name files of this host"),
        ("", "option.ks", 2, "cannot name files of this host"),
    ];
    for (credentials, path, code, text) in cases {
        let url = format!("http://{credentials}{address}/{path}");
        let mut command = ksbake_command(folder.path());
        command.env("no_proxy", "127.0.0.1").args(["check", &url, "--distro=debian"]);
        let run = Run::of(&mut command).exits(code).never_says("S3CRET");
        match code {
            0 => run.prints(text),
            _ => run.says(text),
        };
    }
}
