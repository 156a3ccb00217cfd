//! Reads the passphrases of LUKS volumes from the files of `--passphrase-file`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_kickstarts::Secret;

use crate::error::bad_input;
use crate::host::files::read_text;

/// Reads the single line of `file`. Final line breaks, which editors add, are not part of it.
pub(crate) fn read_passphrase(file: &Path) -> Result<Secret> {
    let text = read_text(file, |line| line).context("--passphrase-file")?;
    let line = text.trim_end_matches(['\r', '\n']);
    if line.is_empty() || line.contains(char::is_control) {
        let file = file.display();
        return Err(bad_input!(
            "--passphrase-file: {file} must hold one line of UTF-8 text; choose a passphrase that can be typed at boot"
        ));
    }
    Ok(Secret::new(line))
}

pub(crate) fn read_passphrases(files: &[PathBuf]) -> Result<Vec<Secret>> {
    files.iter().map(|file| read_passphrase(file)).collect()
}
