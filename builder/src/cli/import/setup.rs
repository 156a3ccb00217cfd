//! Checks the options that set up a new machine, and reads their files.

use std::path::Path;

use anyhow::Result;

use crate::error::bad_input;
use crate::host::files::read_input;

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
    let text = String::from_utf8_lossy(&read_input(file)?).into_owned();
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
    let keys: Vec<_> = lines.filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    let is_key = |line: &&str| line.contains(" AAAA") && !line.contains(char::is_control);
    if keys.is_empty() || !keys.iter().all(is_key) {
        return Err(bad_input!(
            "{} is not a public ssh key; name the file that ends in .pub",
            file.display()
        ));
    }
    Ok(keys.into_iter().map(String::from).collect())
}

/// Reads user data. cloud-init tells its kind by the first line, and skips what it does not know with only a line in its
/// log, so such a file is refused.
pub(super) fn user_data(file: &Path) -> Result<Vec<u8>> {
    const GZIP: [u8; 2] = [0x1f, 0x8b];
    const STARTS: [&str; 6] =
        ["#!", "#cloud-", "#include", "#part-handler", "## template: jinja", "content-type:"];
    let bytes = read_input(file)?;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let start =
        String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]).trim_start().to_lowercase();
    if start.starts_with("#!")
        && start.lines().next().is_some_and(|line| start[line.len()..].starts_with('\r'))
    {
        return Err(bad_input!(
            "{}:1: the script has Windows line ends, so it would not start; save it with Unix ones",
            file.display()
        ));
    } else if !bytes.starts_with(&GZIP)
        && !start.contains("mime-version:")
        && !STARTS.iter().any(|known| start.starts_with(known))
    {
        return Err(bad_input!(
            "{}:1: cloud-init would ignore this file; save it as UTF-8, and start it with #cloud-config, or with #! for a script",
            file.display()
        ));
    }
    Ok(bytes.to_vec())
}
