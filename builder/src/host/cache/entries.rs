//! Lists and removes what the cache holds. An entry is a folder, whose time says when it was last used.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};

use super::{Cache, digest, new_work_folder};
use crate::size::Size;

/// The folder of each kind, and whether a build locks that folder to add or drop an entry.
const KINDS: [(&str, bool); 6] = [
    ("apt", false),
    ("dnf", false),
    ("initrds", true),
    ("keys", true),
    ("locales", true),
    ("trees", true),
];
/// How many entries [`Cache::store_file`] keeps of each kind.
const KEPT_FILES: usize = 8;

pub(crate) struct Entry {
    /// As `KIND/NAME`.
    pub(crate) name: String,
    pub(crate) size: Size,
    pub(crate) unused_for: Duration,
    kind_lock: Option<&'static str>,
}

/// An entry that no other build removes while this lives. Any number of builds can hold it.
pub(crate) struct Held {
    path: PathBuf,
    _lock: File,
}

impl Held {
    /// Marks the entry as used. Returns nothing if it is missing or being removed.
    fn new(path: PathBuf) -> Option<Self> {
        touch(&path).ok()?;
        let lock = File::open(&path).ok()?;
        lock.try_lock_shared().ok().map(|()| Self { path, _lock: lock })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }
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
                    kind_lock: locked_whole.then_some(kind),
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
        let _own_lock = self.lock(&entry.name)?;
        let _kind_lock = entry.kind_lock.map(|kind| self.lock(kind)).transpose()?;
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
    ) -> Result<Held> {
        let work = new_work_folder(&self.lock("work")?)?;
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
            if entry.file_name() == name || File::open(entry.path())?.try_lock().is_ok() {
                self.discard(&entry.path())?;
            }
        }
        let path = folder.path().join(name);
        fs::rename(new, &path)?;
        Held::new(path).context("another program has locked the new entry")
    }

    /// Moves an entry among the work folders, where [`Self::clear_work`] removes it once no build holds it.
    /// Removing a tree takes seconds, so a build does it later, while it compresses the image.
    fn discard(&self, entry: &Path) -> Result<()> {
        let name = format!("replaced-{}", uuid::Uuid::new_v4());
        Ok(fs::rename(entry, self.lock("work")?.path().join(name))?)
    }

    /// The entry `name` of `kind`, if there is one.
    pub(crate) fn hold(&self, kind: &str, name: &str) -> Result<Option<Held>> {
        let folder = self.lock(kind)?;
        Ok(Held::new(folder.path().join(name)))
    }

    /// The entry of `kind` to which `rank` gives the most, and among equals the one that was used last.
    pub(crate) fn hold_best(
        &self,
        kind: &str,
        rank: impl Fn(&Path) -> Option<usize>,
    ) -> Result<Option<Held>> {
        let folder = self.lock(kind)?;
        let ranked = fs::read_dir(folder.path())?.flatten().filter_map(|entry| {
            Some((rank(&entry.path())?, entry.metadata().ok()?.modified().ok()?, entry.path()))
        });
        Ok(ranked.max().and_then(|(.., entry)| Held::new(entry)))
    }

    /// The bytes that [`Self::store_file`] has kept, unless they are damaged.
    pub(crate) fn file(&self, kind: &str, name: &str) -> Result<Option<Vec<u8>>> {
        let Some(entry) = self.hold(kind, name)? else { return Ok(None) };
        let sound = |file: fs::DirEntry| {
            fs::read(file.path()).ok().filter(|bytes| file.file_name() == *digest(bytes))
        };
        Ok(fs::read_dir(entry.path())?.flatten().find_map(sound))
    }

    /// Makes an entry of one file, whose name is its digest.
    pub(crate) fn store_file(&self, kind: &str, name: &str, bytes: &[u8]) -> Result<()> {
        let fill = |entry: &Path| Ok(fs::write(entry.join(digest(bytes)), bytes)?);
        self.store(kind, name, KEPT_FILES, fill).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_held_entry_outlasts_its_turn_and_its_replacement() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(folder.path()).unwrap();
        let store = |name, text| {
            cache.store("trees", name, 1, |entry| Ok(fs::write(entry.join(text), "")?)).unwrap()
        };
        let files = || {
            let all = walkdir::WalkDir::new(folder.path()).into_iter().flatten();
            let files = all.filter(|it| it.file_type().is_file());
            let mut names: Vec<_> = files.map(|it| it.file_name().display().to_string()).collect();
            names.sort();
            names.join(" ")
        };
        let held = store("a", "1");

        store("b", "2");
        cache.clear_work().unwrap();
        assert_eq!(files(), "1 2");
        store("a", "3");
        cache.clear_work().unwrap();
        assert_eq!(files(), "1 3");

        drop(held);
        cache.clear_work().unwrap();
        assert_eq!(files(), "3");
    }
}
