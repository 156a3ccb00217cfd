//! `NAME-CHECKSUM`, in the format of Fedora's releases, which `sha256sum --check` reads.

use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::cache;
use crate::host::Cmd;

/// One file of a release.
#[derive(Serialize)]
pub(crate) struct Listed {
    pub(crate) name: String,
    pub(crate) size: u64,
    pub(crate) sha256: String,
}

impl Listed {
    pub(crate) fn of(path: &Path) -> Result<Self> {
        let (sha256, size) = (cache::file_digest(path)?, path.metadata()?.len());
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { name, size, sha256 })
    }
}

pub(crate) fn text(files: &[Listed]) -> String {
    files
        .iter()
        .map(|Listed { name, size, sha256 }| {
            format!("# {name}: {size} bytes\nSHA256 ({name}) = {sha256}\n")
        })
        .collect()
}

/// Checks `file` against each checksum file beside it that lists it, and returns one of those. The one that is
/// named after `file` must list it. With `signer`, one must list it in a text that this gpg key has signed.
#[cfg(feature = "libvirt")]
pub(crate) fn verify(file: &Path, signer: Option<&str>) -> Result<Option<std::path::PathBuf>> {
    use anyhow::ensure;

    let folder = file.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let start = format!("SHA256 ({}) = ", file.file_name().unwrap_or_default().to_string_lossy());
    let own = format!("{}-CHECKSUM", file.file_stem().unwrap_or_default().to_string_lossy());
    let mut used = None;
    for entry in folder
        .read_dir()?
        .flatten()
        .filter(|it| it.file_name().to_string_lossy().ends_with("CHECKSUM"))
    {
        let list = entry.path();
        let text = std::fs::read_to_string(&list)
            .with_context(|| format!("cannot read {}", list.display()))?;
        let text = match signer {
            Some(signer) if text.contains(&start) => signed_text(&list, signer)?,
            _ => text,
        };
        let Some(digest) =
            text.lines().find_map(|line| line.trim_start_matches('\u{feff}').strip_prefix(&start))
        else {
            ensure!(
                entry.file_name() != *own,
                "{} does not list {}; download both again",
                list.display(),
                file.display()
            );
            continue;
        };
        ensure!(
            Listed::of(file)?.sha256.eq_ignore_ascii_case(digest.trim()),
            "{} does not match {}; download it again",
            file.display(),
            list.display()
        );
        used = Some(list);
    }
    ensure!(
        signer.is_none() || used.is_some(),
        "no signed checksum file beside {} lists it; download the publisher's, which ends in CHECKSUM",
        file.display()
    );
    Ok(used)
}

/// The part of `list` that `signer` has signed. `signer` is a file of keys, or a name in the user's keyring.
#[cfg(feature = "libvirt")]
fn signed_text(list: &Path, signer: &str) -> Result<String> {
    let gpg = || Cmd::new("gpg").args(["--batch", "--no-autostart"]);
    let key = match Path::new(signer).exists() {
        true => crate::host::files::read_input(Path::new(signer))?,
        false => gpg().args(["--armor", "--export", "--", signer]).output()?.into(),
    };
    // With a keyring of its own, no other key of the user's can make the signature good.
    let home = tempfile::tempdir()?;
    let alone = || gpg().arg("--homedir").arg(home.path());
    alone().arg("--import").stdin(key).run().map_err(|_| {
        crate::error::bad_input!(
            "--signed-by: {signer} is neither a file of gpg keys nor a key in your keyring"
        )
    })?;
    let (text, status) = (home.path().join("text"), home.path().join("status"));
    let verify = alone().arg("--output").arg(&text).arg("--status-file").arg(&status);
    let has_succeeded = verify.args(["--verify", "--"]).arg(list).run().is_ok();
    // gpg also succeeds for a key that has expired or is revoked, but then reports no GOODSIG.
    anyhow::ensure!(
        has_succeeded && std::fs::read_to_string(status)?.contains("\n[GNUPG:] GOODSIG "),
        "{} has no good signature by {signer}; do not use this download",
        list.display()
    );
    Ok(std::fs::read_to_string(text)?)
}

/// `text` with the clear-text signature of the gpg key `key`.
pub(crate) fn sign(text: &str, key: &str) -> Result<String> {
    let gpg = Cmd::new("gpg").args([
        "--batch",
        "--clearsign",
        "--digest-algo=SHA256",
        "--local-user",
        key,
    ]);
    gpg.stdin(text).output().with_context(|| {
        format!("cannot sign with the gpg key {key}; `gpg --list-secret-keys` lists yours")
    })
}
