//! Checks a downloaded file against the publisher's checksum file, before it is imported.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::formats::checksum;
use crate::host::{cache, gpg};

/// Checks `file` against every checksum file in its folder that lists it, and returns the path of one of them. A
/// checksum file that is named after `file` must list it. With `signer`, at least one must list it in text that this
/// gpg key has signed.
pub(crate) fn verify(file: &Path, signer: Option<&str>) -> Result<Option<PathBuf>> {
    let folder =
        file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let own = format!("{}-CHECKSUM", file.file_stem().unwrap_or_default().to_string_lossy());
    let mut used = None;
    for entry in fs_err::read_dir(folder)?
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().ends_with("CHECKSUM"))
    {
        let list = entry.path();
        let text = std::fs::read_to_string(&list)
            .with_context(|| format!("cannot read {}", list.display()))?;
        let text = match signer {
            Some(signer) if checksum::digest_of(&text, &name).is_some() => {
                gpg::signed_text(&list, signer)?
            }
            _ => text,
        };
        let Some(digest) = checksum::digest_of(&text, &name) else {
            ensure!(
                entry.file_name() != *own,
                "{} does not list {}; download both again",
                list.display(),
                file.display()
            );
            continue;
        };
        ensure!(
            cache::file_digest(file)?.eq_ignore_ascii_case(digest),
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
