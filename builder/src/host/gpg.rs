//! Makes and checks clear-text signatures with gpg.

use std::path::Path;

use anyhow::{Context, Result};

use super::Cmd;

/// Verifies the file `list`, and returns the text in it that `signer` has signed. `signer` is either a file of keys or
/// the name of a key in the user's keyring.
pub(crate) fn signed_text(list: &Path, signer: &str) -> Result<String> {
    let gpg = || Cmd::new("gpg").args(["--batch", "--no-autostart"]);
    let key = match Path::new(signer).exists() {
        true => super::files::read_text_or_binary(Path::new(signer))?,
        false => gpg().args(["--armor", "--export", "--", signer]).output()?.into(),
    };
    // A separate keyring ensures that a signature by another of the user's keys is not accepted.
    let home = tempfile::tempdir()?;
    let isolated_gpg = || gpg().arg("--homedir").arg(home.path());
    isolated_gpg().arg("--import").stdin(key).run().map_err(|_| {
        crate::error::bad_input!(
            "--signed-by: {signer} is neither a file of gpg keys nor a key in your keyring"
        )
    })?;
    let (text, status) = (home.path().join("text"), home.path().join("status"));
    let verify = isolated_gpg().arg("--output").arg(&text).arg("--status-file").arg(&status);
    let has_succeeded = verify.args(["--verify", "--"]).arg(list).run().is_ok();
    // gpg also succeeds for a key that has expired or is revoked, but then reports no GOODSIG.
    anyhow::ensure!(
        has_succeeded && fs_err::read_to_string(status)?.contains("\n[GNUPG:] GOODSIG "),
        "{} has no good signature by {signer}; do not use this download",
        list.display()
    );
    Ok(fs_err::read_to_string(text)?)
}

/// Returns `text` with a clear-text signature by the gpg key `key`.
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
