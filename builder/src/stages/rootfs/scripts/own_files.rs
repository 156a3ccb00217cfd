//! The folder of `--files`, which every script sees read-only where Anaconda has its installation medium.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use fs_err as fs;
use sha2::{Digest, Sha256};
use walkdir::{DirEntry, WalkDir};

use crate::host::files::resolve;
use crate::host::{Sandbox, Tree, cache, interrupt};

const MOUNT: &str = "/run/install/repo";

#[derive(Clone)]
pub(crate) struct OwnFiles {
    folder: PathBuf,
    /// The folders inside it that scripts see as empty.
    hidden: Vec<PathBuf>,
}

/// The paths that a build uses itself, and that scripts must not see.
#[derive(Clone, Default)]
pub(crate) struct Withheld {
    /// Files with private keys and passphrases.
    pub(crate) secrets: Vec<PathBuf>,
    /// Folders that the build writes to.
    pub(crate) folders: Vec<PathBuf>,
}

impl OwnFiles {
    /// Checks that scripts may see `folder`. An error has its remedy after a semicolon.
    pub(crate) fn open(folder: &Path, withheld: &Withheld) -> Result<Self> {
        let name = folder.display();
        ensure!(folder.is_dir(), "{name} is not a folder; name the folder that holds the files");
        let folder = resolve(folder)?;
        let remedy = "move the files for the image into a folder of their own";
        for secret in &withheld.secrets {
            let is_inside = resolve(secret)?.starts_with(&folder);
            ensure!(!is_inside, "{name} would show {} to scripts; {remedy}", secret.display());
        }
        let mut hidden =
            withheld.folders.iter().map(|path| resolve(path)).collect::<Result<Vec<_>>>()?;
        ensure!(!hidden.contains(&folder), "the build writes to {name} itself; {remedy}");
        hidden.retain(|path| path.starts_with(&folder));
        let files = Self { folder, hidden };
        for entry in files.entries() {
            // A read-only mount does not keep a script from talking to a host's program through a socket or a pipe.
            let entry = entry?;
            let kind = entry.file_type();
            if !(kind.is_dir() || kind.is_file() || kind.is_symlink()) {
                bail!("{} is a socket, pipe or device; {remedy}", entry.path().display());
            }
        }
        Ok(files)
    }

    fn entries(&self) -> impl Iterator<Item = Result<DirEntry>> {
        let all = WalkDir::new(&self.folder).min_depth(1).sort_by_file_name().into_iter();
        all.filter_entry(|entry| !self.hidden.iter().any(|path| path == entry.path()))
            .map(|entry| entry.map_err(|error| anyhow::anyhow!("{error}; make it readable")))
    }

    /// Returns a SHA-256 digest of the names, contents and link targets, and of which files are programs. Like git, it
    /// leaves out owners, times and the other bits of a mode, which differ between two checkouts.
    pub(crate) fn digest(&self) -> Result<String> {
        let mut digest = Sha256::new();
        for entry in self.entries() {
            interrupt::check()?;
            let entry = entry?;
            let (path, metadata) = (entry.path(), entry.metadata()?);
            let (kind, contents) = if metadata.is_symlink() {
                (b"l", fs::read_link(path)?.into_os_string())
            } else if metadata.is_dir() {
                (b"d", Default::default())
            } else {
                let is_program = metadata.permissions().mode() & 0o100 != 0;
                (if is_program { b"x" } else { b"f" }, cache::file_digest(path)?.into())
            };
            let name = path.strip_prefix(&self.folder)?.as_os_str();
            digest.update([kind, name.as_bytes(), b"\0", contents.as_bytes(), b"\0"].concat());
        }
        Ok(hex::encode(digest.finalize()))
    }

    /// Returns the host path of the regular file that scripts see at `path`.
    pub(crate) fn file(&self, path: &Path) -> Option<PathBuf> {
        let file = Tree::new(&self.folder).resolve(path.strip_prefix(MOUNT).ok()?).ok()?;
        Some(file)
            .filter(|file| file.is_file() && !self.hidden.iter().any(|path| file.starts_with(path)))
    }

    /// Mounts the folder below `root` in `sandbox`. Its links then resolve in the sandbox, and never on the host.
    pub(super) fn mount(&self, sandbox: Sandbox, root: &Path) -> Result<Sandbox> {
        let at = root.join(MOUNT.trim_start_matches('/'));
        let mut sandbox = sandbox.bind_read_only(&self.folder, &at);
        for path in self.hidden.iter().filter(|path| path.is_dir()) {
            let inside = path.strip_prefix(&self.folder).context("it is outside --files")?;
            sandbox = sandbox.hide(at.join(inside));
        }
        Ok(sandbox)
    }
}

/// Returns advice for a script whose `output` says that a file is missing, if it seems to have meant one of the host.
pub(super) fn hint(files: Option<&OwnFiles>, output: &str) -> Option<String> {
    let complaints = output.lines().filter(|line| line.contains("No such file or directory"));
    // A complaint starts with the name of the program, or with that of the script and its line.
    let mut words = complaints
        .flat_map(|line| line.split_whitespace().skip(1))
        .map(|word| Path::new(word.trim_matches(|c| "'\"‘’`:,".contains(c))));
    let is_meant =
        |path: &&Path| path.starts_with(MOUNT) || (path.exists() && !path.starts_with("/run"));
    let path = words.find(is_meant)?;
    Some(match files {
        Some(files) => format!(
            "Of the host's files, scripts see only {}, at {MOUNT}. A link does not lead out of it.",
            files.folder.display()
        ),
        None => format!(
            "Scripts do not see the host's files, so they lack {}. --files DIR shows them a folder at {MOUNT}.",
            path.display()
        ),
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn the_digest_follows_what_scripts_see_and_nothing_else() {
        let (folder, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (tree, other) = (Tree::new(folder.path()), Tree::new(outside.path()));
        symlink(outside.path(), folder.path().join("link")).unwrap();
        let withheld = Withheld { folders: vec![folder.path().join("out")], secrets: Vec::new() };
        let digest = || OwnFiles::open(folder.path(), &withheld).unwrap().digest().unwrap();
        let steps = [
            (&tree, "a/b", "one", 0o644, true),
            (&tree, "a/b", "one", 0o664, false),
            (&tree, "a/b", "one", 0o755, true),
            (&tree, "a/b", "two", 0o755, true),
            (&tree, "a/c", "", 0o644, true),
            (&tree, "out/image.qcow2", "", 0o644, false),
            (&other, "file", "", 0o644, false),
        ];
        for (tree, path, text, mode, changes) in steps {
            let before = digest();
            tree.write(path, text, mode).unwrap();
            assert_eq!(digest() != before, changes, "{path} {text} {mode:o}");
        }
    }

    #[test]
    fn only_a_missing_file_of_the_host_gets_the_hint() {
        let cases = [
            (
                concat!(
                    "cp: cannot stat '",
                    env!("CARGO_MANIFEST_DIR"),
                    "': No such file or directory"
                ),
                true,
            ),
            ("cp: cannot stat '/run/install/repo/app': No such file or directory", true),
            ("/run/ksbake-script: line 1: /opt/nowhere/setup: No such file or directory", false),
            ("/bin/sh: /opt/nowhere/setup: No such file or directory", false),
            ("rm: cannot remove '/usr': Is a directory", false),
        ];
        for (output, expected) in cases {
            assert_eq!(hint(None, output).is_some(), expected, "{output}");
        }
    }
}
