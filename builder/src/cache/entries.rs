//! Lists and removes what the cache holds. An entry is a folder, whose time says when it was last used.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;

use super::{Cache, Locked};
use crate::units::Size;

/// The folder of each kind, and whether that folder is what a build locks.
const KINDS: [(&str, bool); 5] =
    [("apt", false), ("dnf", false), ("initrds", true), ("keys", true), ("trees", true)];

pub(crate) struct Entry {
    /// As `KIND/NAME`.
    pub(crate) name: String,
    pub(crate) size: Size,
    pub(crate) unused_for: Duration,
    lock: String,
}

/// Notes that the entry at `path` is in use.
pub(super) fn touch(path: &Path) -> std::io::Result<()> {
    File::open(path)?.set_modified(SystemTime::now())
}

impl Cache {
    pub(crate) fn entries(&self) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for (kind, locked_whole) in KINDS {
            for found in fs::read_dir(self.0.join(kind)).into_iter().flatten().flatten() {
                let name = format!("{kind}/{}", found.file_name().display());
                let files = walkdir::WalkDir::new(found.path()).into_iter().flatten();
                entries.push(Entry {
                    size: files
                        .flat_map(|it| it.metadata())
                        .map(|it| Size::from_bytes(it.blocks() * 512))
                        .sum(),
                    unused_for: found.metadata()?.modified()?.elapsed().unwrap_or_default(),
                    lock: if locked_whole { kind.to_owned() } else { name.clone() },
                    name,
                });
            }
        }
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(entries)
    }

    /// Waits for any build that uses it.
    pub(crate) fn remove(&self, entry: &Entry) -> Result<()> {
        let work = self.work_folder()?;
        let _lock = self.lock(&entry.lock)?;
        Ok(fs::rename(self.0.join(&entry.name), work.path().join("removed"))?)
    }

    /// Makes the folder that `fill` fills the entry `name` of `kind`, and keeps the `kept` most recently used.
    /// Entries come and go by renaming, so a killed build leaves none half made or half removed.
    pub(crate) fn store(
        &self,
        kind: &str,
        name: &str,
        kept: usize,
        fill: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<()> {
        let work = self.work_folder()?;
        let new = work.path().join("new");
        fs::create_dir(&new)?;
        fill(&new)?;

        let folder = self.lock(kind)?;
        let mut entries = fs::read_dir(folder.path())?.collect::<Result<Vec<_>, _>>()?;
        entries.sort_by_key(|entry| {
            std::cmp::Reverse(entry.metadata().and_then(|meta| meta.modified()).ok())
        });
        let (replaced, others): (Vec<_>, Vec<_>) =
            entries.iter().partition(|entry| entry.file_name() == name);
        for entry in replaced.iter().chain(others.iter().skip(kept - 1)) {
            fs::rename(entry.path(), work.path().join(entry.file_name()))?;
        }
        Ok(fs::rename(new, folder.path().join(name))?)
    }

    /// The entry `name` of `kind`, if there is one, and the lock that keeps it there.
    pub(crate) fn find(&self, kind: &str, name: &str) -> Result<Option<(PathBuf, Locked)>> {
        let folder = self.lock(kind)?;
        let entry = folder.path().join(name);
        Ok(touch(&entry).is_ok().then_some((entry, folder)))
    }
}
