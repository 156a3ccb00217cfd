//! Computes a fingerprint that tells whether two trees have the same files.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::io::{ErrorKind, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use fs_err::{self as fs, File};
use sha2::{Digest, Sha256};
use walkdir::{DirEntry, WalkDir};

use crate::host::on_all_cores;

/// How much of a file a fingerprint covers. Each level includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Detail {
    /// The file is left out, and a folder with all that it holds.
    Nothing,
    /// What a shell's `test` tells without opening the file: its type, mode, owner and link target, and whether it is
    /// empty.
    Outline,
    Contents,
    /// Also the device number, the extended attributes and the hard links.
    AllButTime,
    /// All that an image gets of the file.
    Everything,
}

/// Returns the fingerprint of the tree at `root`. `detail` is called with each path relative to `root`.
///
/// File contents are hashed with a CRC, which is fast and catches accidental changes. That is enough, because anyone
/// who can write to the cache can change the image anyway.
pub(crate) fn fingerprint(root: &Path, detail: impl Fn(&Path) -> Detail + Sync) -> Result<String> {
    let relative = |path: &Path| path.strip_prefix(root).unwrap_or(path).to_owned();
    let detail = |entry: &DirEntry| detail(&relative(entry.path()));
    let entries = WalkDir::new(root).sort_by_file_name().into_iter();
    let entries =
        entries.filter_entry(|entry| entry.depth() == 0 || detail(entry) > Detail::Nothing);
    let entries = entries.collect::<Result<Vec<_>, _>>()?;
    let new_buffer = || vec![0; 1 << 18];
    let lines =
        on_all_cores(&entries, new_buffer, |buffer, entry| describe(entry, detail(entry), buffer))?;
    let (mut hasher, mut first_names) = (Sha256::new(), HashMap::new());
    for (number, (entry, (line, inode))) in (0u64..).zip(entries.iter().zip(lines)) {
        hasher.update(relative(entry.path()).as_os_str().as_bytes());
        hasher.update(line);
        if let Some(inode) = inode {
            hasher.update(first_names.entry(inode).or_insert(number).to_le_bytes());
        }
    }
    Ok(hex::encode(hasher.finalize()))
}

/// Returns a line about `entry` and, if its hard links count, its device and inode.
fn describe(
    entry: &DirEntry,
    detail: Detail,
    buffer: &mut [u8],
) -> Result<(String, Option<(u64, u64)>)> {
    let (path, meta, mut crc) = (entry.path(), entry.metadata()?, crc32fast::Hasher::new());
    let size = if meta.is_file() { meta.len() } else { 0 };
    if meta.is_symlink() {
        crc.update(fs::read_link(path)?.as_os_str().as_bytes());
    } else if size > 0 && detail >= Detail::Contents {
        let mut file = File::open(path)?;
        while let length @ 1.. = file.read(buffer)? {
            crc.update(&buffer[..length]);
        }
    }
    let size = if detail >= Detail::Contents { size } else { size.min(1) };
    let mut line =
        format!("\0{} {} {} {size} {}\n", meta.mode(), meta.uid(), meta.gid(), crc.finalize());
    if detail < Detail::AllButTime {
        return Ok((line, None));
    }
    let attributes = attributes(path)
        .with_context(|| format!("cannot read the extended attributes of {}", path.display()))?;
    let time = if detail == Detail::Everything { meta.mtime() } else { 0 };
    line += &format!("{time} {} {attributes:?}\n", meta.rdev());
    Ok((line, (!meta.is_dir()).then(|| (meta.dev(), meta.ino()))))
}

/// Returns the extended attributes of `path`. Its SELinux label is the host's, which the image does not get.
fn attributes(path: &Path) -> std::io::Result<BTreeMap<OsString, Option<Vec<u8>>>> {
    let names = match xattr::list(path) {
        Err(error) if error.kind() == ErrorKind::Unsupported => return Ok(BTreeMap::new()),
        names => names?.filter(|name| name != "security.selinux"),
    };
    names.map(|name| xattr::get(path, &name).map(|value| (name, value))).collect()
}

#[cfg(test)]
mod tests {
    use ksbake_test_kit::{have, is_root, shell};

    use super::*;

    #[test]
    fn a_copy_matches_only_if_it_has_kept_all_that_an_image_gets() {
        if !(have(&["setcap", "setfattr"]) && is_root()) {
            return;
        }
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        shell(
            folder,
            "mkdir tree; cd tree; echo a | tee ping linked >noted; ln linked link; ln -s ping symlink; mknod null c 1 3
            setcap cap_net_raw=p ping; setfattr -n user.note -v a noted; touch -h -d 2001-01-01 . *",
        );
        let of = |name| fingerprint(&folder.join(name), |_| Detail::Everything).unwrap();
        let unpack =
            |options| format!("mkdir copy; tar -C tree {options} -c . | tar -C copy {options} -xp");
        let changed =
            |change| format!("cp -a tree copy; cd copy; {change}; touch -h -r ../tree . *");
        for (commands, is_same) in [
            (changed("true"), true),
            (unpack("--xattrs --xattrs-include='*'"), true),
            (unpack(""), false),
            (changed("setcap -r ping"), false),
            (changed("setfattr -n user.note -v b noted"), false),
            (changed("rm link; cp linked link"), false),
            (changed("rm null; mknod null c 1 5"), false),
            (changed("chmod 700 ."), false),
            (changed("true") + "; touch ping", false),
        ] {
            shell(folder, &format!("rm -rf copy; {commands}"));
            assert_eq!(of("copy") == of("tree"), is_same, "{commands}");
        }
    }
}
