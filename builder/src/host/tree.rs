//! Access to the image's files on the host. Every path resolves inside the tree: a symbolic link there never leads to
//! the host, even if it is absolute or full of `..`.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, OpenOptions, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::{Cmd, Emulator, Epoch, Sandbox};

/// The most symbolic links that one path may go through, which is also the kernel's limit.
const MAX_LINKS: usize = 40;

/// A root file system in a host folder. Methods take absolute paths as the guest sees them.
/// They must not run while a sandboxed program changes the tree.
#[derive(Clone)]
pub(crate) struct Tree {
    root: PathBuf,
    epoch: Epoch,
    emulator: Option<Emulator>,
}

impl Tree {
    pub(crate) fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into(), epoch: Epoch::default(), emulator: None }
    }

    /// Passes the fixed time of a reproducible build to the programs that run in the tree.
    pub(crate) fn with_epoch(self, epoch: Epoch) -> Self {
        Self { epoch, ..self }
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Has the tree's programs run under `emulator`, as they are for another architecture.
    pub(crate) fn with_emulator(self, emulator: Option<&Emulator>) -> Self {
        Self { emulator: emulator.cloned(), ..self }
    }

    pub(crate) fn emulator(&self) -> Option<&Emulator> {
        self.emulator.as_ref()
    }

    /// A sandbox that has this tree as its writable root.
    pub(crate) fn sandbox(&self) -> Sandbox {
        Sandbox::in_tree(&self.root).with_epoch(self.epoch).with_emulator(self.emulator())
    }

    pub(crate) fn root(&self) -> &Path {
        &self.root
    }

    /// Returns a command that runs one of the image's programs inside the tree, sandboxed and without network.
    pub(crate) fn command(&self, program: &str) -> Cmd {
        self.sandbox().command(program)
    }

    /// Returns the host path of `path`, with all links followed. The file need not exist.
    pub(crate) fn resolve(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let steps = |path: &Path| -> Vec<OsString> {
            let named = path
                .components()
                .filter(|part| matches!(part, Component::Normal(_) | Component::ParentDir));
            named.rev().map(|part| part.as_os_str().to_owned()).collect()
        };
        let (mut inside, mut pending, mut links) = (PathBuf::new(), steps(path.as_ref()), 0);
        while let Some(step) = pending.pop() {
            if step == ".." {
                inside.pop();
            } else if let Ok(target) = self.root.join(&inside).join(&step).read_link() {
                links += 1;
                if links > MAX_LINKS {
                    bail!("{} in the image is a loop of symbolic links", path.as_ref().display());
                }
                if target.is_absolute() {
                    inside.clear();
                }
                pending.extend(steps(&target));
            } else {
                inside.push(step);
            }
        }
        Ok(self.root.join(inside))
    }

    /// Returns `path` as the guest sees it, with all links followed.
    pub(crate) fn guest_path(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        Ok(Path::new("/").join(self.resolve(path)?.strip_prefix(&self.root)?))
    }

    /// Returns the host path of `path` without following a link in its last component.
    pub(crate) fn entry(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        match path.as_ref().parent().zip(path.as_ref().file_name()) {
            Some((parent, name)) => Ok(self.resolve(parent)?.join(name)),
            None => self.resolve(path),
        }
    }

    pub(crate) fn exists(&self, path: impl AsRef<Path>) -> bool {
        self.resolve(path).is_ok_and(|path| path.exists())
    }

    pub(crate) fn has_program(&self, name: &str) -> bool {
        ["/usr/sbin", "/usr/bin"].iter().any(|folder| self.exists(Path::new(folder).join(name)))
    }

    pub(crate) fn read(&self, path: impl AsRef<Path>) -> Result<Vec<u8>> {
        self.with_path_in_error("read", path.as_ref(), |path| {
            let file = self.resolve(path)?;
            if !file.metadata()?.is_file() {
                bail!("it is not a regular file");
            }
            Ok(fs::read(file)?)
        })
    }

    pub(crate) fn read_text(&self, path: impl AsRef<Path>) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.read(path)?).into_owned())
    }

    /// Like [`Self::read_text`], but a file that does not exist is no error.
    pub(crate) fn read_if_present(&self, path: impl AsRef<Path>) -> Result<Option<String>> {
        self.exists(&path).then(|| self.read_text(path)).transpose()
    }

    /// Like [`Self::read_text`], but a file that does not exist reads as empty.
    pub(crate) fn text_or_empty(&self, path: impl AsRef<Path>) -> Result<String> {
        Ok(self.read_if_present(path)?.unwrap_or_default())
    }

    /// Lists the names in a folder, sorted. A missing folder counts as empty.
    pub(crate) fn list(&self, path: impl AsRef<Path>) -> Result<Vec<String>> {
        self.with_path_in_error("list", path.as_ref(), |path| {
            let entries = match fs::read_dir(self.resolve(path)?) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
                {
                    return Ok(Vec::new());
                }
                entries => entries?,
            };
            let names = entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
            let mut names = names.collect::<Result<Vec<_>>>()?;
            names.sort();
            Ok(names)
        })
    }

    /// Returns the paths that match `pattern`, sorted. Each component of the pattern may contain `*` and `?`.
    pub(crate) fn find(&self, pattern: &str) -> Result<Vec<String>> {
        let mut paths = vec![String::new()];
        for part in pattern.split('/').filter(|part| !part.is_empty()) {
            let glob = glob::Pattern::new(part)?;
            let mut matches = Vec::new();
            for folder in paths {
                let names = self.list(format!("{folder}/"))?;
                matches.extend(
                    names
                        .iter()
                        .filter(|name| glob.matches(name))
                        .map(|name| format!("{folder}/{name}")),
                );
            }
            paths = matches;
        }
        Ok(paths)
    }

    /// Returns the paths that match each of `patterns` in turn.
    pub(crate) fn find_all(&self, patterns: &[&str]) -> Result<Vec<String>> {
        let found = patterns.iter().map(|pattern| self.find(pattern));
        Ok(found.collect::<Result<Vec<_>>>()?.concat())
    }

    /// Returns the contents of all files that match `pattern`, joined together.
    pub(crate) fn read_matching(&self, pattern: &str) -> Result<Vec<u8>> {
        let files = self.find(pattern)?.into_iter().map(|file| self.read(file));
        Ok(files.collect::<Result<Vec<_>>>()?.concat())
    }

    /// Removes every path that matches `pattern`, which is read as in [`Self::find`].
    pub(crate) fn remove_matching(&self, pattern: &str) -> Result<()> {
        self.find(pattern)?.iter().try_for_each(|path| self.remove(path))
    }

    /// Writes a file with `mode`, and creates its parent folders. A link at `path` is followed.
    pub(crate) fn write(
        &self,
        path: impl AsRef<Path>,
        contents: impl AsRef<[u8]>,
        mode: u32,
    ) -> Result<()> {
        self.with_path_in_error("write", path.as_ref(), |path| {
            let target = self.resolve(path)?;
            if target.metadata().is_ok_and(|meta| !meta.is_file()) {
                bail!("it is not a regular file");
            }
            make_parents(&target)?;
            let mut file = OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(mode)
                .open(target)?;
            file.set_permissions(Permissions::from_mode(mode))?;
            Ok(file.write_all(contents.as_ref())?)
        })
    }

    /// Makes a folder and its parents, with mode 0755 where they are new.
    pub(crate) fn make_dir(&self, path: impl AsRef<Path>) -> Result<()> {
        self.with_path_in_error("create", path.as_ref(), |path| make_folders(&self.resolve(path)?))
    }

    /// Makes `path` a symbolic link, replacing what is there.
    pub(crate) fn symlink(&self, path: impl AsRef<Path>, target: impl AsRef<Path>) -> Result<()> {
        self.remove(&path)?;
        self.with_path_in_error("link", path.as_ref(), |path| {
            let link = self.entry(path)?;
            make_parents(&link)?;
            Ok(std::os::unix::fs::symlink(target, link)?)
        })
    }

    /// Removes a file, link or whole folder, if it exists.
    pub(crate) fn remove(&self, path: impl AsRef<Path>) -> Result<()> {
        self.with_path_in_error("remove", path.as_ref(), |path| {
            Ok(super::files::remove_if_present(&self.entry(path)?)?)
        })
    }

    fn with_path_in_error<T>(
        &self,
        verb: &str,
        path: &Path,
        action: impl FnOnce(&Path) -> Result<T>,
    ) -> Result<T> {
        action(path).with_context(|| format!("cannot {verb} {} in the image", path.display()))
    }
}

fn make_parents(path: &Path) -> Result<()> {
    path.parent().map_or(Ok(()), make_folders)
}

fn make_folders(path: &Path) -> Result<()> {
    Ok(DirBuilder::new().recursive(true).mode(0o755).create(path)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_resolve_inside_the_tree() {
        let folder = tempfile::tempdir().unwrap();
        let tree = Tree::new(folder.path());
        for (link, target) in
            [("/abs", "/etc"), ("/a/up", "../../../../etc"), ("/a/rel", "b/c"), ("/loop", "/loop")]
        {
            tree.symlink(link, target).unwrap();
        }
        let cases = [
            ("/abs/x", "etc/x"),
            ("/a/up/x", "etc/x"),
            ("/a/rel/../d", "a/b/d"),
            ("/../../x", "x"),
        ];
        for (path, expected) in cases {
            assert_eq!(tree.resolve(path).unwrap(), folder.path().join(expected), "{path}");
        }
        assert!(tree.resolve("/loop").is_err());
    }

    #[test]
    fn writing_and_removing_through_a_link_spare_the_host() {
        let (folder, host) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let decoy = host.path().join("decoy");
        fs::write(&decoy, "host").unwrap();
        let tree = Tree::new(folder.path());
        tree.symlink("/out", host.path()).unwrap();

        tree.write("/out/decoy", "guest", 0o600).unwrap();
        assert_eq!(tree.read_text("/out/decoy").unwrap(), "guest");
        tree.remove("/out/decoy").unwrap();
        tree.remove("/out").unwrap();

        assert_eq!(fs::read_to_string(decoy).unwrap(), "host");
    }
}
