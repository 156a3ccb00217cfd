//! Opens a private key from a file, which may be encrypted, or from a `pkcs11:` URI.

use std::io::IsTerminal;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::{Error, PrivateKey};

use crate::error::{OrBadInput, bad_input};
use crate::host::files::{read_text, read_text_or_binary};
use crate::host::ui;

/// Where the passphrase of a key, or the PIN of its token, comes from.
#[derive(Default)]
pub(crate) struct Unlock {
    /// The file whose first line is the passphrase or PIN. Without one, the user is asked on the terminal.
    pub(crate) passphrase_file: Option<PathBuf>,
}

pub(super) fn token_uri(source: &Path) -> Option<&str> {
    source.to_str().filter(|text| text.starts_with("pkcs11:"))
}

/// Formats `source` for messages, leaving out any PIN in it.
pub(crate) fn display_name(source: &Path) -> String {
    let text = source.display().to_string();
    text.split("pin-value=").next().unwrap_or_default().trim_end_matches(['?', ';', '&']).to_owned()
}

impl Unlock {
    pub(crate) fn open(&self, source: &Path) -> Result<PrivateKey> {
        let (name, uri) = (display_name(source), token_uri(source));
        let bytes = if uri.is_some() { Vec::new() } else { read_text_or_binary(source)? };
        let attempt = |secret: Option<&str>| match uri {
            Some(uri) => PrivateKey::from_token(uri, secret),
            None => PrivateKey::parse(&bytes, secret),
        };
        if uri.is_some_and(|uri| uri.contains("pin-value=")) {
            ui::warn(
                "other users can read pin-value in the process list; use --key-passphrase-file",
            );
        }
        let is_world_readable =
            |meta: std::fs::Metadata| meta.is_file() && meta.permissions().mode() & 0o004 != 0;
        let key = match attempt(None) {
            Err(Error::EncryptedKey) => attempt(Some(&self.secret(&name)?)),
            Ok(key) if source.metadata().is_ok_and(is_world_readable) => {
                ui::warn(format!("the private key {name} is readable by all; give it mode 0600"));
                Ok(key)
            }
            other => other,
        };
        key.with_context(|| format!("cannot sign with {name}")).or_bad_input()
    }

    fn secret(&self, name: &str) -> Result<String> {
        if let Some(file) = &self.passphrase_file {
            let text = read_text(file, |line| line)?;
            Ok(text.lines().next().unwrap_or_default().to_owned())
        } else if std::io::stdin().is_terminal() {
            rpassword::prompt_password(format!("Passphrase or PIN for {name}: "))
                .context("cannot ask on the terminal; give --key-passphrase-file")
        } else {
            Err(bad_input!("{name} is encrypted or needs a PIN; give --key-passphrase-file"))
        }
    }
}
