//! Caches an initrd under a key that covers all that dracut has read.
//!
//! The first part of the key covers the contents of `/usr`, and the outline of every other file. It names the list of
//! the other files that dracut has opened. Their contents complete the key.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use walkdir::{DirEntry, WalkDir};

use crate::host::cache::{self, Cache, Detail};
use crate::host::{Tree, opened_during};

const INITRDS: &str = "initrds";
/// Each of these entries holds paths that are relative to the tree, with a NUL after each.
const INPUTS: &str = "initrd-inputs";

pub(super) struct InitrdCache<'a> {
    cache: &'a Cache,
    tree: &'a Tree,
    /// The initrd's path in the tree.
    file: &'a str,
    outline: String,
}

impl<'a> InitrdCache<'a> {
    pub(super) fn new(
        cache: &'a Cache,
        tree: &'a Tree,
        file: &'a str,
        arguments: &[String],
    ) -> Result<Self> {
        let detail =
            |path: &Path| if path.starts_with("usr") { Detail::Contents } else { Detail::Outline };
        let files = cache::fingerprint(tree.root(), detail)?;
        let outline =
            cache::digest(serde_json::to_vec(&(arguments, tree.epoch().seconds(), files))?);
        Ok(Self { cache, tree, file, outline })
    }

    /// Puts the cached initrd into the tree. Returns false if there is none.
    pub(super) fn restore(&self) -> Result<bool> {
        let Some(inputs) = self.cache.file(INPUTS, &self.outline)? else { return Ok(false) };
        let Some(initrd) = self.cache.file(INITRDS, &self.key(&inputs)?)? else { return Ok(false) };
        self.tree.write(self.file, initrd, 0o600).map(|()| true)
    }

    /// Has `dracut` make the initrd, and stores that if it returns true.
    pub(super) fn make(&self, dracut: impl FnOnce() -> Result<bool>) -> Result<()> {
        let (root, output) = (self.tree.root(), self.tree.resolve(self.file)?);
        let usr = root.join("usr");
        let others = WalkDir::new(root)
            .sort_by_file_name()
            .into_iter()
            .filter_entry(|entry| entry.path() != usr);
        let others = others.collect::<Result<Vec<_>, _>>()?;
        let folders = others.iter().filter(|entry| entry.file_type().is_dir());
        let folders: Vec<_> = folders.map(|entry| entry.path().to_owned()).collect();

        let (opened, is_kept) = opened_during(&folders, dracut)?;
        if !is_kept {
            return Ok(());
        }
        let is_input = |entry: &&DirEntry| {
            let was_opened = |all: &BTreeSet<PathBuf>| all.contains(entry.path());
            entry.file_type().is_file()
                && entry.path() != output
                && opened.as_ref().is_none_or(was_opened)
        };
        let mut inputs = Vec::new();
        for entry in others.iter().filter(is_input) {
            inputs.extend(entry.path().strip_prefix(root)?.as_os_str().as_bytes());
            inputs.push(0);
        }
        self.cache.store_file(INITRDS, &self.key(&inputs)?, &self.tree.read(self.file)?)?;
        self.cache.store_file(INPUTS, &self.outline, &inputs)
    }

    fn key(&self, inputs: &[u8]) -> Result<String> {
        let mut text = [self.outline.as_bytes(), inputs].concat();
        for path in inputs.split(|&byte| byte == 0).filter(|path| !path.is_empty()) {
            text.extend(cache::file_digest(&self.tree.resolve(OsStr::from_bytes(path))?)?.bytes());
        }
        Ok(cache::digest(text))
    }
}

#[cfg(test)]
mod tests {
    use ksbake_test_kit::shell;

    use super::*;

    #[test]
    fn an_initrd_is_made_again_if_and_only_if_dracut_could_tell_the_change() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(&folder.path().join("cache")).unwrap();
        let tree = Tree::new(folder.path().join("tree"));
        for file in ["/etc/motd", "/opt/site/item", "/root/key", "/usr/bin/sh", "/boot/kernel"] {
            tree.write(file, "old", 0o644).unwrap();
        }
        tree.symlink("/etc/key", "../root/key").unwrap();
        let dracut = "cat opt/site/* etc/key usr/bin/sh; test ! -e etc/flag || echo flag";
        for (change, is_cached) in [
            ("true", false),
            ("true", true),
            ("echo longer >etc/motd", true),
            ("printf new >opt/site/item", false),
            ("printf new >root/key", false),
            ("echo >opt/site/more", false),
            ("touch etc/flag", false),
            ("printf new >usr/bin/sh", false),
            ("printf new >boot/kernel", true),
        ] {
            shell(tree.root(), &format!("rm -f boot/initrd; {change}"));
            let initrds = InitrdCache::new(&cache, &tree, "/boot/initrd", &[]).unwrap();

            assert_eq!(initrds.restore().unwrap(), is_cached, "{change}");

            if !is_cached {
                let run = || tree.write("/boot/initrd", shell(tree.root(), dracut), 0o600);
                initrds.make(|| run().map(|()| true)).unwrap();
            }
            assert_eq!(tree.read_text("/boot/initrd").unwrap(), shell(tree.root(), dracut));
        }
    }
}
