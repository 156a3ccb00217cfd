//! Tells whether two trees have the same files. Times do not count.

use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;
use sha2::{Digest, Sha256};
use walkdir::{DirEntry, WalkDir};

use crate::host::on_all_cores;

/// `counts` gets each path from `root` on; a folder that does not count is left out whole. Contents enter by their
/// CRC, which is quick and catches accidents. Whoever can write the cache can change the image anyway.
pub(crate) fn fingerprint(root: &Path, counts: impl Fn(&Path) -> bool) -> Result<String> {
    let inside = |path: &Path| path.strip_prefix(root).unwrap_or(path).to_owned();
    let entries = WalkDir::new(root).min_depth(1).sort_by_file_name().into_iter();
    let entries = entries.filter_entry(|entry| counts(&inside(entry.path())));
    let entries = entries.collect::<Result<Vec<_>, _>>()?;
    let start = || Ok(vec![0; 1 << 18]);
    let lines = on_all_cores(&entries, start, |buffer, entry| describe(entry, buffer))?;
    let mut hasher = Sha256::new();
    for (entry, line) in entries.iter().zip(lines) {
        hasher.update(inside(entry.path()).as_os_str().as_bytes());
        hasher.update(line);
    }
    Ok(hex::encode(hasher.finalize()))
}

fn describe(entry: &DirEntry, buffer: &mut [u8]) -> Result<String> {
    let (meta, mut crc) = (entry.metadata()?, crc32fast::Hasher::new());
    if meta.is_symlink() {
        crc.update(entry.path().read_link()?.as_os_str().as_bytes());
    } else if meta.is_file() && meta.len() > 0 {
        let mut file = File::open(entry.path())?;
        while let length @ 1.. = file.read(buffer)? {
            crc.update(&buffer[..length]);
        }
    }
    let size = if meta.is_dir() { 0 } else { meta.len() };
    Ok(format!("\0{} {} {} {size} {}\n", meta.mode(), meta.uid(), meta.gid(), crc.finalize()))
}
