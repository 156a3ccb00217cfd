//! The output folder. A build writes into a hidden folder inside it, and its files move into place only at the end.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::error::OrBadInput;
use crate::host::files::remove_any;

/// The suffixes of a build's log files.
const LOGS: [&str; 3] = [".log", ".console.log", ".console-refusal.log"];
/// The suffixes of a build's other files, in the order in which they are moved into place. The image comes last, so
/// that it never appears without the others.
const RESULTS: [&str; 10] = [
    ".cer",
    ".modules.cer",
    ".vars.fd",
    ".efi",
    ".lock",
    ".spdx.json",
    ".oscap.html",
    ".oscap.xml",
    "-CHECKSUM",
    ".qcow2",
];

pub(crate) struct Output {
    folder: PathBuf,
    name: String,
    staging: PathBuf,
    /// The mode of the output files, which follows from the user's umask.
    mode: u32,
    _lock: File,
}

impl Output {
    /// Locks `name` in `folder` against other builds, and removes the files that a killed build left behind.
    pub(crate) fn claim(folder: &Path, name: &str, mode: u32) -> Result<Self> {
        let staging = folder.join(format!(".{name}.partial"));
        let claim = || -> Result<File> {
            fs::create_dir_all(folder)?;
            if let Some(taken) = paths(folder, name).find(|path| path.is_dir()) {
                bail!("{} is a folder; move it away", taken.display());
            }
            DirBuilder::new().recursive(true).mode(0o700).create(&staging)?;
            let lock = File::open(&staging)?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => {
                    bail!(
                        "another build is writing {name} there; wait for it, or give another --name"
                    )
                }
                locked => locked?,
            }
            paths(&staging, name).try_for_each(|path| remove_any(&path))?;
            Ok(lock)
        };
        let _lock = claim()
            .with_context(|| format!("cannot write to {}", folder.display()))
            .or_bad_input()?;
        Ok(Self { folder: folder.to_owned(), name: name.to_owned(), staging, mode, _lock })
    }

    /// Returns the paths of the files that a build replaces or removes, whether it succeeds or fails.
    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        paths(&self.folder, &self.name).chain(paths(&self.failed(), &self.name)).collect()
    }

    /// Returns the path of the output file with this `suffix` in the hidden folder, where it stays until the build
    /// ends.
    pub(super) fn staged(&self, suffix: &str) -> PathBuf {
        self.staging.join(format!("{}{suffix}", self.name))
    }

    pub(super) fn staged_stem(&self) -> PathBuf {
        self.staging.join(&self.name)
    }

    /// Replaces the previous build's files, and returns the image's path.
    pub(super) fn publish(self) -> Result<PathBuf> {
        self.move_to(&self.folder)
            .with_context(|| format!("cannot move the image into {}", self.folder.display()))?;
        // The files in `NAME.failed` are from an earlier build. The folder stays if the user has put another file in
        // it.
        paths(&self.failed(), &self.name).try_for_each(|path| remove_any(&path))?;
        let _ = fs::remove_dir(self.failed());
        Ok(self.folder.join(format!("{}.qcow2", self.name)))
    }

    /// Moves the logs to `NAME.failed`, along with the results if they are complete, and returns that folder.
    pub(super) fn keep_as_failed(self, is_complete: bool) -> Result<PathBuf> {
        if !is_complete {
            RESULTS.iter().try_for_each(|suffix| remove_any(&self.staged(suffix)))?;
        }
        fs_err::create_dir_all(self.failed())?;
        self.move_to(&self.failed())?;
        Ok(self.failed())
    }

    fn failed(&self) -> PathBuf {
        self.folder.join(format!("{}.failed", self.name))
    }

    fn move_to(&self, folder: &Path) -> Result<()> {
        for staged in paths(&self.staging, &self.name).filter(|path| path.exists()) {
            let file = fs_err::File::open(staged)?;
            file.set_permissions(Permissions::from_mode(self.mode))?;
            file.sync_all()?;
        }
        for (staged, target) in paths(&self.staging, &self.name).zip(paths(folder, &self.name)) {
            if staged.exists() {
                fs_err::rename(staged, target)?;
            } else {
                remove_any(&target)?;
            }
        }
        Ok(fs_err::File::open(folder)?.sync_all()?)
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        // If this fails, the next build removes what is left.
        let _ = fs::remove_dir_all(&self.staging);
    }
}

fn paths(folder: &Path, name: &str) -> impl Iterator<Item = PathBuf> {
    LOGS.iter().chain(&RESULTS).map(move |suffix| folder.join(format!("{name}{suffix}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listing(folder: &Path) -> Vec<String> {
        let files = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter().flatten();
        let describe = |path: &Path| {
            let text = fs::read_to_string(path).ok()?;
            Some(format!("{}={text}", path.strip_prefix(folder).unwrap().display()))
        };
        files.filter_map(|entry| describe(entry.path())).collect()
    }

    fn build(folder: &Path, suffixes: &[&str], text: &str) -> Output {
        let output = Output::claim(folder, "a", 0o644).unwrap();
        suffixes.iter().for_each(|suffix| fs::write(output.staged(suffix), text).unwrap());
        output
    }

    #[test]
    fn only_a_finished_build_replaces_the_previous_one() {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        build(folder, &[".qcow2", ".console.log"], "1").publish().unwrap();

        drop(build(folder, &[".qcow2", ".log"], "2"));
        assert_eq!(listing(folder), ["a.console.log=1", "a.qcow2=1"]);
        build(folder, &[".qcow2", ".log"], "3").keep_as_failed(false).unwrap();
        assert_eq!(listing(folder), ["a.console.log=1", "a.failed/a.log=3", "a.qcow2=1"]);
        build(folder, &[".qcow2"], "4").publish().unwrap();
        assert_eq!(listing(folder), ["a.qcow2=4"]);
        assert_eq!(fs::read_dir(folder).unwrap().count(), 1);
    }

    #[test]
    fn a_second_build_of_one_name_is_refused_and_spares_the_first() {
        let folder = tempfile::tempdir().unwrap();
        let first = build(folder.path(), &[".qcow2"], "1");
        let refusal = Output::claim(folder.path(), "a", 0o644).err().unwrap();
        assert!(format!("{refusal:#}").contains("another build"), "{refusal}");
        assert!(first.staged(".qcow2").exists());
    }
}
