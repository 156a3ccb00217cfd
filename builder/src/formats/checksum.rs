//! The checksum file `NAME-CHECKSUM`. It has the format of Fedora's releases, which `sha256sum --check` reads.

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

/// The digest that `text` lists for the file `name`.
pub(crate) fn digest_of<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let start = format!("SHA256 ({name}) = ");
    text.lines()
        .find_map(|line| Some(line.trim_start_matches('\u{feff}').strip_prefix(&start)?.trim()))
}
