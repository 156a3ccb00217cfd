//! Checks a downloaded file against the publisher's checksum files in its folder.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use sha2::Sha512;

use crate::formats::checksum;
use crate::host::files::read_text_or_binary;
use crate::host::{cache, gpg};

/// A larger file holds no checksums, whatever its name.
const MAX_LIST_BYTES: u64 = 16 << 20;
const SHA512_DIGITS: usize = 128;

/// Checks `file` against every checksum file that lists it, and returns the path of one of them. With
/// `required_signer`, at least one must list it in text that this gpg key has signed.
pub(super) fn verify(file: &Path, required_signer: Option<&str>) -> Result<Option<PathBuf>> {
    let (mut used, mut computed) = (None, HashMap::new());
    for list in lists_beside(file)? {
        let (digests, signer) = listed_digests(&list, file, required_signer)?;
        let Some(is_sha512) = digests.first().map(|first| first.len() == SHA512_DIGITS) else {
            continue;
        };
        let actual = match computed.remove(&is_sha512) {
            Some(digest) => digest,
            None if is_sha512 => cache::file_digest_by::<Sha512>(file)?,
            None => cache::file_digest(file)?,
        };
        ensure!(
            digests.iter().any(|digest| actual.eq_ignore_ascii_case(digest)),
            "{} does not match {}; download it again",
            file.display(),
            list.display()
        );
        computed.insert(is_sha512, actual);
        if signer == required_signer {
            used = Some(list);
        }
    }
    ensure!(
        required_signer.is_none() || used.is_some(),
        "no signed checksum file beside {} lists it; download the publisher's, which ends in CHECKSUM",
        file.display()
    );
    Ok(used)
}

fn lists_beside(file: &Path) -> Result<Vec<PathBuf>> {
    let folder = file.parent().filter(|parent| !parent.as_os_str().is_empty());
    let mut lists = Vec::new();
    for entry in fs_err::read_dir(folder.unwrap_or(Path::new(".")))? {
        let path = entry?.path();
        let is_small =
            path.metadata().is_ok_and(|meta| meta.is_file() && meta.len() <= MAX_LIST_BYTES);
        lists.extend((is_small && checksum::is_list(&name_of(&path))).then_some(path));
    }
    Ok(lists)
}

/// Returns the digests that `list` has for `file`, and `signer` if that key vouches for them. A checksum file that is
/// named after `file` must list it.
fn listed_digests<'a>(
    list: &Path,
    file: &Path,
    signer: Option<&'a str>,
) -> Result<(Vec<String>, Option<&'a str>)> {
    let (name, list_name, shown) = (name_of(file), name_of(list), list.display());
    let mut text = String::from_utf8_lossy(&read_text_or_binary(list)?).into_owned();
    ensure!(!text.trim().is_empty(), "{shown} is empty; download it again, or remove it");
    // A mirror may add a list of its own, which is checked but vouches for nothing.
    let is_publishers =
        list_name.ends_with("CHECKSUM") || text.contains("-----BEGIN PGP SIGNED MESSAGE-----");
    let signer = signer.filter(|_| is_publishers);
    if let Some(signer) = signer.filter(|_| !checksum::digests_of(&text, &name).is_empty()) {
        text = gpg::signed_text(list, signer)?;
    }
    let mut digests = checksum::digests_of(&text, &name);
    let is_for_one_file = list.file_stem() == file.file_name();
    if is_for_one_file && signer.is_none() {
        digests.extend(checksum::digests_of(&text, ""));
    }
    let stem = file.file_stem().unwrap_or_default().display();
    let is_own =
        is_for_one_file || list_name.trim_end_matches(".txt") == format!("{stem}-CHECKSUM");
    ensure!(
        !(is_own && digests.is_empty()),
        "{shown} does not list {}; download both again",
        file.display()
    );
    Ok((digests.into_iter().map(Into::into).collect(), signer))
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
