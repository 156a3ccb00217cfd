//! Checks the options that set up a new machine, and reads their files.

use std::path::Path;

use anyhow::Result;

use crate::error::bad_input;
use crate::formats::{ssh_key, user_data};
use crate::host::files::read_text;

pub(super) fn parse_hostname(text: &str) -> Result<String, String> {
    let is_label = |label: &str| {
        !label.is_empty()
            && !label.starts_with('-')
            && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
    };
    let fits = text.len() <= 64 && text.split('.').all(is_label);
    fits.then(|| text.into()).ok_or_else(|| "use up to 64 letters, digits, hyphens and dots".into())
}

pub(super) fn parse_user(text: &str) -> Result<String, String> {
    let plain =
        text.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_.".contains(c));
    let fits =
        plain && text.len() <= 32 && text.starts_with(|c: char| c.is_ascii_lowercase() || c == '_');
    fits.then(|| text.into()).ok_or_else(|| {
        "use up to 32 small letters, digits, '-', '_' and '.', and start with a letter".into()
    })
}

/// Reads the public ssh keys in `file`. They end up in the VM's definition, so anything else, above all a private key,
/// is refused.
pub(super) fn public_keys(file: &Path) -> Result<Vec<String>> {
    ssh_key::read_all(&String::from_utf8_lossy(&read_text(file)?)).map_err(|(line, fault)| {
        bad_input!(
            "{}:{line}: this is not a public ssh key that sshd would take, as {fault}",
            file.display()
        )
    })
}

pub(super) fn user_data(file: &Path) -> Result<Vec<u8>> {
    user_data::read(read_text(file)?).map(String::into_bytes).map_err(|(line, fault)| {
        bad_input!("{}:{line}: cloud-init would ignore this file, as {fault}", file.display())
    })
}
