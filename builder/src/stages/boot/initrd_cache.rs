//! Caches an initrd under a key that covers all that dracut could tell of the tree.
//!
//! That is the contents of each file that it has opened, and the outline of each file that it may have asked about:
//! one in a folder that it has opened, or with a name that it has looked up anywhere.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::Result;
use fs_err::{self as fs, File};
use serde::{Deserialize, Serialize};
use walkdir::{DirEntry, WalkDir};

use crate::host::cache::{self, Cache, Detail};
use crate::host::{Tree, trace};

const INITRDS: &str = "initrds";
/// Each of these entries holds the [`Inputs`] of the initrd that has the same name.
const INPUTS: &str = "initrd-inputs";
/// The kernel reads this much of a script to find its interpreter.
const SHEBANG_BYTES: u64 = 256;

/// What one run of dracut has used. Where a part is `None`, every file counts.
#[derive(Serialize, Deserialize)]
struct Inputs {
    /// The files and folders that it has opened, relative to the tree.
    opened: Option<BTreeSet<String>>,
    names: Option<BTreeSet<String>>,
}

impl Inputs {
    fn detail(&self, path: &Path) -> Detail {
        let has = |all: &Option<BTreeSet<String>>, path: Option<&Path>| {
            all.as_ref()
                .is_none_or(|all| path.is_some_and(|path| all.contains(&*path.to_string_lossy())))
        };
        if has(&self.opened, Some(path)) {
            Detail::Contents
        } else if has(&self.opened, path.parent())
            || has(&self.names, path.file_name().map(Path::new))
        {
            Detail::Outline
        } else {
            Detail::Nothing
        }
    }
}

pub(super) struct InitrdCache<'a> {
    pub(super) cache: &'a Cache,
    pub(super) tree: &'a Tree,
    /// The initrd's path in the tree.
    pub(super) file: &'a str,
    pub(super) arguments: &'a [String],
}

impl InitrdCache<'_> {
    /// Puts the cached initrd into the tree. Returns false if there is none.
    pub(super) fn restore(&self) -> Result<bool> {
        let start = self.key_start()?;
        for name in self.cache.names(INPUTS)? {
            if name.starts_with(&start)
                && let Some(inputs) = self.cache.peek(INPUTS, &name)
                && self.key(&inputs)? == name
                && let Some(initrd) = self.cache.file(INITRDS, &name)?
            {
                self.cache.hold(INPUTS, &name)?;
                return self.tree.write(self.file, initrd, 0o600).map(|()| true);
            }
        }
        Ok(false)
    }

    /// Has `dracut` make the initrd, and stores that if it returns true.
    pub(super) fn make(&self, dracut: impl FnOnce() -> Result<bool> + Send) -> Result<()> {
        let root = self.tree.root();
        let all = WalkDir::new(root).into_iter().collect::<Result<Vec<_>, _>>()?;
        let folders = all.iter().filter(|entry| entry.file_type().is_dir());
        let folders: Vec<_> = folders.map(|entry| entry.path().to_owned()).collect();

        let (trace, is_kept) = trace::during(&folders, dracut)?;
        if !is_kept {
            return Ok(());
        }
        let text = |path: &Path| path.to_string_lossy().into_owned();
        let was_opened =
            |entry: &&DirEntry| trace.opened.as_ref().is_some_and(|all| all.contains(entry.path()));
        let opened =
            all.iter().filter(was_opened).flat_map(|entry| entry.path().strip_prefix(root));
        let mut names =
            BTreeSet::from_iter(trace.names.iter().flatten().map(|name| text(name.as_ref())));
        for entry in all.iter().filter(|entry| entry.path_is_symlink() || was_opened(entry)) {
            names.extend(
                followed_by_kernel(entry)?.split(['/', ' ', '\t', '\n']).map(str::to_owned),
            );
        }
        let inputs = serde_json::to_vec(&Inputs {
            opened: trace.opened.is_some().then(|| opened.map(text).collect()),
            names: trace.names.is_some().then_some(names),
        })?;
        let name = self.key(&inputs)?;
        self.cache.store_file(INITRDS, &name, &self.tree.read(self.file)?)?;
        self.cache.store_file(INPUTS, &name, &inputs)
    }

    /// Returns the part of the key that tells most other initrds from this one without a look at the tree.
    fn key_start(&self) -> Result<String> {
        let settings = serde_json::to_vec(&(self.arguments, self.tree.epoch().seconds()))?;
        Ok(cache::digest(settings)[..16].to_owned())
    }

    fn key(&self, inputs: &[u8]) -> Result<String> {
        let (parsed, output) =
            (serde_json::from_slice::<Inputs>(inputs)?, self.tree.guest_path(self.file)?);
        let detail = |path: &Path| match output.strip_prefix("/") == Ok(path) {
            true => Detail::Nothing,
            false => parsed.detail(path),
        };
        let files = cache::fingerprint(self.tree.root(), detail)?;
        Ok(self.key_start()? + &cache::digest([files.as_bytes(), inputs].concat()))
    }
}

/// Returns the path that the kernel looks up unasked when `entry` is used: a link's target, or a script's interpreter.
fn followed_by_kernel(entry: &DirEntry) -> Result<String> {
    let mut line = Vec::new();
    if entry.path_is_symlink() {
        return Ok(fs::read_link(entry.path())?.to_string_lossy().into_owned());
    } else if entry.file_type().is_file() {
        BufReader::new(File::open(entry.path())?.take(SHEBANG_BYTES))
            .read_until(b'\n', &mut line)?;
    }
    Ok(String::from_utf8_lossy(line.strip_prefix(b"#!").unwrap_or_default()).into_owned())
}

#[cfg(test)]
mod tests {
    use ksbake_test_kit::{is_root, shell};

    use super::*;

    #[test]
    fn an_initrd_is_made_again_if_and_only_if_dracut_could_tell_the_change() {
        if !is_root() {
            return;
        }
        let folder = tempfile::tempdir().unwrap();
        let cache = &Cache::open(&folder.path().join("cache")).unwrap();
        let tree = &Tree::new(folder.path().join("tree"));
        for file in [
            "/etc/motd",
            "/opt/site/item",
            "/root/key",
            "/usr/bin/sh",
            "/usr/bin/vi",
            "/boot/kernel",
        ] {
            tree.write(file, "old", 0o644).unwrap();
        }
        tree.symlink("/etc/key", "../root/key").unwrap();
        tree.symlink("/etc/dangling", "../srv/data/later").unwrap();
        tree.write("/etc/hook", "#!usr/bin/interpreter\necho hooked", 0o755).unwrap();
        let dracut = "cat opt/site/* etc/key usr/bin/sh; etc/hook 2>/dev/null || true
            for file in etc/flag etc/dangling var/deep/flag; do test ! -x $file || echo $file; done";
        for (change, is_cached) in [
            ("true", false),
            ("true", true),
            ("echo longer >etc/motd", true),
            ("printf new | tee boot/kernel usr/bin/vi", true),
            ("mkdir etc/fresh; echo a | tee etc/fresh/file usr/bin/rsync", true),
            ("printf new >opt/site/item", false),
            ("printf new >root/key", false),
            ("printf new >usr/bin/sh", false),
            ("echo >opt/site/more", false),
            ("touch etc/flag", false),
            ("chmod +x etc/flag", false),
            ("chmod -x etc/flag", true),
            ("mkdir -p srv/data var/deep", false),
            ("mkdir var/deep/flag", false),
            ("mkdir srv/data/later", false),
            ("ln -s /bin/sh usr/bin/interpreter", false),
        ] {
            shell(tree.root(), &format!("rm -f boot/initrd; {change}"));
            let initrds = InitrdCache { cache, tree, file: "/boot/initrd", arguments: &[] };

            assert_eq!(initrds.restore().unwrap(), is_cached, "{change}");

            if !is_cached {
                let run = || tree.write("/boot/initrd", shell(tree.root(), dracut), 0o600);
                initrds.make(|| run().map(|()| true)).unwrap();
            }
            assert_eq!(tree.read_text("/boot/initrd").unwrap(), shell(tree.root(), dracut));
        }
    }
}
