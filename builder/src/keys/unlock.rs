//! Opens a private key: a file, perhaps encrypted, or a `pkcs11:` URI.

use std::io::IsTerminal;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::{Error, PrivateKey};

use crate::error::bad_input;
use crate::host::files::read_input;
use crate::host::ui;

/// Where the passphrase of a key, or the PIN of its token, comes from.
#[derive(Default)]
pub(crate) struct Unlock {
    /// Without a file, the user is asked on the terminal.
    pub(crate) passphrase_file: Option<PathBuf>,
}

pub(super) fn token_uri(source: &Path) -> Option<&str> {
    source.to_str().filter(|text| text.starts_with("pkcs11:"))
}

/// `source` for messages, without a PIN.
pub(super) fn shown(source: &Path) -> String {
    let text = source.display().to_string();
    text.split("pin-value=").next().unwrap_or_default().trim_end_matches(['?', ';', '&']).to_owned()
}

impl Unlock {
    pub(crate) fn open(&self, source: &Path) -> Result<PrivateKey> {
        let (name, uri) = (shown(source), token_uri(source));
        let bytes = if uri.is_some() { Vec::new() } else { read_input(source)? };
        let attempt = |secret: Option<&str>| match uri {
            Some(uri) => PrivateKey::from_token(uri, secret),
            None => PrivateKey::parse(&bytes, secret),
        };
        if uri.is_some_and(|uri| uri.contains("pin-value=")) {
            ui::warn(
                "other users can read pin-value in the process list; use --key-passphrase-file",
            );
        }
        let exposed =
            |meta: std::fs::Metadata| meta.is_file() && meta.permissions().mode() & 0o004 != 0;
        let key = match attempt(None) {
            Err(Error::EncryptedKey) => attempt(Some(&self.secret(&name)?)),
            Ok(key) if source.metadata().is_ok_and(exposed) => {
                ui::warn(format!("the private key {name} is readable by all; give it mode 0600"));
                Ok(key)
            }
            other => other,
        };
        key.map_err(|error| bad_input!("cannot sign with {name}: {error}"))
    }

    fn secret(&self, name: &str) -> Result<String> {
        if let Some(file) = &self.passphrase_file {
            let text = String::from_utf8_lossy(&read_input(file)?).into_owned();
            Ok(text.trim_start_matches('\u{feff}').lines().next().unwrap_or_default().to_owned())
        } else if std::io::stdin().is_terminal() {
            rpassword::prompt_password(format!("Passphrase or PIN for {name}: "))
                .context("cannot ask on the terminal; give --key-passphrase-file")
        } else {
            Err(bad_input!("{name} is encrypted or needs a PIN; give --key-passphrase-file"))
        }
    }
}
