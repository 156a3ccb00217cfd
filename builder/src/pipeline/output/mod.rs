//! The output folder. A build writes into a hidden folder inside it, and its files move into place only at the end.
//! They replace nothing but the unchanged outputs of an earlier build.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::Read;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::error::{OrBadInput, bad_input};
use crate::formats::checksum;
use crate::host::files::{if_present, is_locked, is_same_file, remove_any};
use crate::host::ui::log;
use crate::host::{cache, interrupt};
use crate::image::{Files, Part};

pub(crate) struct Output {
    folder: PathBuf,
    name: String,
    /// The files in the hidden folder, where they stay until the build ends.
    pub(super) staging: Files,
    /// The mode of the output files, which follows from the user's umask.
    mode: u32,
    /// The lock file that the build follows. The new one holds the same packages, so it may replace that one.
    followed_lock: Option<PathBuf>,
    /// The earlier outputs, as they were when their digests were checked.
    checked: Vec<Stamp>,
    _lock: File,
}

/// A file's inode, with the time of its last change in seconds and nanoseconds.
type Stamp = (u64, i64, i64);

impl Output {
    /// Locks `name` in `folder` against other builds, and removes the files that a killed build left behind.
    pub(crate) fn claim(folder: &Path, name: &str, mode: u32) -> Result<Self> {
        let staging = folder.join(format!(".{name}.partial"));
        let claim = || -> Result<File> {
            fs::create_dir_all(folder)?;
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
        let (folder, staging, name) =
            (folder.to_owned(), Files::in_folder(&staging, name), name.to_owned());
        Ok(Self { folder, name, staging, mode, followed_lock: None, checked: Vec::new(), _lock })
    }

    /// Fails if publishing would replace or remove a file that is not an unchanged output.
    pub(crate) fn check_earlier(mut self, followed_lock: Option<&Path>) -> Result<Self> {
        self.followed_lock = followed_lock.map(Path::to_owned);
        self.checked = self.check_replaceable(&self.folder)?;
        Ok(self)
    }

    /// Checks that each file of our name in `folder` is one that the checksum file there lists, and that no VM has it
    /// open. Returns their stamps.
    fn check_replaceable(&self, folder: &Path) -> Result<Vec<Stamp>> {
        if let Some(taken) = paths(folder, &self.name).find(|path| path.is_dir()) {
            return Err(bad_input!("{} is a folder; move it away", taken.display()));
        }
        let files = Files::in_folder(folder, &self.name);
        let list = if_present(fs_err::read(files.path(Part::Checksums)))?.unwrap_or_default();
        let list = String::from_utf8_lossy(&list);
        let digests =
            |part: Part| checksum::digests_of(&list, &format!("{}{}", self.name, part.suffix()));
        let has_list = !digests(Part::Disk).is_empty();
        let mut stamps = Vec::new();
        for part in Part::between(Part::Disk, Part::Log) {
            let path = files.path(part);
            let Some(meta) = if_present(fs_err::symlink_metadata(&path))? else { continue };
            let refuse = |cause: &str| {
                let remedy = "move it away, or choose another folder with -o";
                Err(bad_input!("{} {cause}, so it is not replaced; {remedy}", path.display()))
            };
            let is_known = meta.is_file()
                && match part {
                    Part::Checksums => has_list,
                    Part::Log => has_list || folder == self.failed() || is_our_log(&path)?,
                    _ if self
                        .followed_lock
                        .as_ref()
                        .is_some_and(|lock| is_same_file(lock, &path)) =>
                    {
                        continue;
                    }
                    _ => !digests(part).is_empty(),
                };
            let stamp = (meta.ino(), meta.ctime(), meta.ctime_nsec());
            if !is_known {
                return refuse("is not known as the output of an earlier build");
            } else if is_locked(fs_err::File::open(&path)?.file())? {
                return refuse("is in use, perhaps by a running VM");
            } else if !digests(part).is_empty()
                && !self.checked.contains(&stamp)
                && !digests(part).contains(&&*cache::file_digest(&path)?)
            {
                return refuse("has changed since it was built");
            }
            stamps.push(stamp);
        }
        Ok(stamps)
    }

    /// Returns the paths of the files that a build replaces or removes, whether it succeeds or fails.
    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        paths(&self.folder, &self.name).chain(paths(&self.failed(), &self.name)).collect()
    }

    pub(super) fn staged(&self, part: Part) -> PathBuf {
        self.staging.path(part)
    }

    /// Replaces the previous build's files, and returns their paths. If one of those has changed or is in use by
    /// now, the new files go to a folder of their own, which the error names.
    pub(super) fn publish(self) -> Result<Files> {
        self.flush()?;
        let (checked, failed) = (self.check_replaceable(&self.folder), self.failed());
        let clears_failed = self.check_replaceable(&failed).is_ok();
        interrupt::last_check()?;
        if let Err(conflict) = checked {
            let folder = self.move_to_new_folder("new")?;
            bail!("{conflict:#}\nThe new image and its files are in {}.", folder.display());
        }
        self.move_to(&self.folder)
            .with_context(|| format!("cannot move the image into {}", self.folder.display()))?;
        if clears_failed {
            paths(&failed, &self.name).try_for_each(|path| remove_any(&path))?;
            // The folder stays if the user has put another file in it.
            let _ = fs::remove_dir(failed);
        }
        Ok(self.published())
    }

    pub(super) fn published(&self) -> Files {
        Files::in_folder(&self.folder, &self.name)
    }

    /// Moves the logs to `NAME.failed`, along with the results if they are complete, and returns that folder. If the
    /// user has put an earlier failure's files to use, they go to a new folder instead.
    pub(super) fn keep_as_failed(self, is_complete: bool) -> Result<PathBuf> {
        if !is_complete {
            Part::all()
                .filter(|part| !part.is_log())
                .try_for_each(|part| remove_any(&self.staged(part)))?;
        }
        self.flush()?;
        if self.check_replaceable(&self.failed()).is_err() {
            return self.move_to_new_folder("failed");
        }
        fs_err::create_dir_all(self.failed())?;
        self.move_to(&self.failed())?;
        Ok(self.failed())
    }

    fn hidden(&self) -> PathBuf {
        self.staging.disk.with_file_name("")
    }

    fn failed(&self) -> PathBuf {
        self.folder.join(format!("{}.failed", self.name))
    }

    /// Gives the files their modes, and waits until they are on the disk.
    fn flush(&self) -> Result<()> {
        for part in Part::all() {
            if let Some(file) = if_present(fs_err::File::open(self.staged(part)))? {
                let mode = if part.is_log() { log::MODE } else { self.mode };
                file.set_permissions(Permissions::from_mode(mode))?;
                file.sync_all()?;
            }
        }
        Ok(())
    }

    fn move_to_new_folder(&self, kind: &str) -> Result<PathBuf> {
        let prefix = format!("{}.{kind}-", self.name);
        let folder = tempfile::Builder::new().prefix(&prefix).tempdir_in(&self.folder)?.keep();
        self.move_to(&folder).map(|()| folder)
    }

    fn move_to(&self, folder: &Path) -> Result<()> {
        for (staged, target) in paths(&self.hidden(), &self.name).zip(paths(folder, &self.name)) {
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
        let _ = fs::remove_dir_all(self.hidden());
    }
}

fn is_our_log(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    fs_err::File::open(path)?.take(log::HEADING.len() as u64).read_to_end(&mut start)?;
    Ok(start == log::HEADING.as_bytes())
}

/// Returns the paths in the order in which they are moved into place. The disk comes last, so that it never appears
/// without the others.
fn paths(folder: &Path, name: &str) -> impl Iterator<Item = PathBuf> + use<> {
    let files = Files::in_folder(folder, name);
    Part::all().rev().map(move |part| files.path(part))
}

#[cfg(test)]
mod tests;
