//! The checksum file `NAME-CHECKSUM`. It has the format of Fedora's releases, which `sha256sum --check` reads.
//! The forms in which other publishers list digests are read too.

use serde::Serialize;

/// One file that the checksum file lists.
#[derive(Serialize)]
pub(crate) struct ListedFile {
    pub(crate) name: String,
    pub(crate) size: u64,
    pub(crate) sha256: String,
}

pub(crate) fn text(files: &[ListedFile]) -> String {
    let entry = |ListedFile { name, size, sha256 }: &ListedFile| {
        format!("# {name}: {size} bytes\nSHA256 ({name}) = {sha256}\n")
    };
    files.iter().map(entry).collect()
}

/// Whether a file of this `name` is meant to hold checksums, as `CHECKSUM`, `SHA256SUMS` and `a.qcow2.sha512` are.
pub(crate) fn is_list(name: &str) -> bool {
    let name = name.to_lowercase();
    // An image's own name may have one of these words, and only their owner can read its logs.
    ["checksum", "sha256", "sha512"].iter().any(|word| name.contains(word))
        && !name.ends_with(".log")
}

/// Returns the SHA-256 and SHA-512 digests that `text` lists for the file `name`, in whichever folder. A digest that
/// stands alone on its line is listed for the empty name. A damaged digest is returned as it is, and so matches no file.
pub(crate) fn digests_of<'a>(text: &'a str, name: &str) -> Vec<&'a str> {
    let entries = text.split(['\n', '\r']).filter_map(|line| parse_line(line.trim()));
    let named = entries.filter(|(path, _)| path.rsplit(['/', '\\']).next() == Some(name));
    named.map(|(_, digest)| digest).collect()
}

/// Returns the path and the digest in a line of `sha256sum`, with or without `--tag`, or of `openssl dgst`.
fn parse_line(line: &str) -> Option<(&str, &str)> {
    /// The lengths of MD5, SHA-1, SHA-224 and SHA-384 in hexadecimal.
    const OTHER_ALGORITHMS: [usize; 4] = [32, 40, 56, 96];
    if let Some((tag, rest)) = line.split_once('(')
        && ["SHA256", "SHA2-256", "SHA512", "SHA2-512"].contains(&tag.trim_end())
    {
        let (path, digest) = rest.rsplit_once(')')?;
        return Some((path, digest.trim_start_matches([' ', '='])));
    }
    let (digest, path) = line.split_once([' ', '\t']).unwrap_or((line, ""));
    let is_digest = digest.len() > 32
        && !OTHER_ALGORITHMS.contains(&digest.len())
        && digest.chars().all(|c| c.is_ascii_alphanumeric());
    is_digest.then(|| (path.trim_start().trim_start_matches('*'), digest))
}
