//! Computes a fingerprint that tells whether two trees have the same files. Timestamps are ignored.

use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;
use fs_err::{self as fs, File};
use sha2::{Digest, Sha256};
use walkdir::{DirEntry, WalkDir};

use crate::host::on_all_cores;

/// Returns the fingerprint of the tree at `root`. `include` is called with each path relative to `root`, and a folder
/// that it rejects is skipped with all its contents.
///
/// File contents are hashed with a CRC, which is fast and catches accidental changes. That is enough, because anyone
/// who can write to the cache can change the image anyway.
pub(crate) fn fingerprint(root: &Path, include: impl Fn(&Path) -> bool) -> Result<String> {
    let relative = |path: &Path| path.strip_prefix(root).unwrap_or(path).to_owned();
    let entries = WalkDir::new(root).min_depth(1).sort_by_file_name().into_iter();
    let entries = entries.filter_entry(|entry| include(&relative(entry.path())));
    let entries = entries.collect::<Result<Vec<_>, _>>()?;
    let new_buffer = || Ok(vec![0; 1 << 18]);
    let lines = on_all_cores(&entries, new_buffer, |buffer, entry| describe(entry, buffer))?;
    let mut hasher = Sha256::new();
    for (entry, line) in entries.iter().zip(lines) {
        hasher.update(relative(entry.path()).as_os_str().as_bytes());
        hasher.update(line);
    }
    Ok(hex::encode(hasher.finalize()))
}

fn describe(entry: &DirEntry, buffer: &mut [u8]) -> Result<String> {
    let (meta, mut crc) = (entry.metadata()?, crc32fast::Hasher::new());
    if meta.is_symlink() {
        crc.update(fs::read_link(entry.path())?.as_os_str().as_bytes());
    } else if meta.is_file() && meta.len() > 0 {
        let mut file = File::open(entry.path())?;
        while let length @ 1.. = file.read(buffer)? {
            crc.update(&buffer[..length]);
        }
    }
    let size = if meta.is_dir() { 0 } else { meta.len() };
    Ok(format!("\0{} {} {} {size} {}\n", meta.mode(), meta.uid(), meta.gid(), crc.finalize()))
}
