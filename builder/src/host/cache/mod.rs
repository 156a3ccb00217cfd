//! The cache folder: downloads and installed trees that builds share, and each build's work folder.

mod entries;
mod fingerprint;

use std::fs::{self, DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

pub(crate) use self::entries::Held;
pub(crate) use self::fingerprint::fingerprint;
use crate::error::bad_input;
use crate::host::{interrupt, rootless, ui};

/// The folder of this format version. A later format takes another, and leaves this one usable.
const FORMAT: &str = "v1";

/// The cache folder of a user who names none.
pub(crate) fn default_folder() -> Result<PathBuf> {
    let own =
        std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let own = own.or_else(|| Some(std::env::home_dir()?.join(".cache")));
    let parent = if rootless::is_real_root() { Some("/var/cache".into()) } else { own };
    let parent = parent
        .ok_or_else(|| bad_input!("there is no home folder for the cache; give --cache-dir"))?;
    Ok(parent.join("ksbake"))
}

#[derive(Clone)]
pub(crate) struct Cache(PathBuf);

/// A folder of the cache that no other build uses while this lives.
pub(crate) struct Locked {
    path: PathBuf,
    _lock: File,
}

/// A folder that goes when this is dropped, or with the next build if we are killed.
pub(crate) struct WorkFolder {
    folder: TempDir,
    _lock: File,
}

impl Cache {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let open = || -> Result<Self> {
            fs::create_dir_all(folder)?;
            let root = folder.canonicalize()?.join(FORMAT);
            // Trees hold set-user-id programs, which other users of the host must not reach.
            DirBuilder::new().recursive(true).mode(0o700).create(&root)?;
            Ok(Self(root))
        };
        open().with_context(|| {
            format!(
                "cannot use the cache folder {}; name another with --cache-dir",
                folder.display()
            )
        })
    }

    /// Waits for the folder `name`, which is made if need be.
    pub(crate) fn lock(&self, name: &str) -> Result<Locked> {
        let path = self.0.join(name);
        fs::create_dir_all(&path).with_context(|| format!("cannot create {}", path.display()))?;
        let lock = File::open(&path)?;
        for waited in 0.. {
            match lock.try_lock() {
                Ok(()) => break,
                Err(TryLockError::Error(error)) => {
                    return Err(error).context(format!("cannot lock {}", path.display()));
                }
                Err(TryLockError::WouldBlock) if waited == 20 => {
                    ui::note(format!("waiting for another build, which uses {}", path.display()));
                }
                Err(TryLockError::WouldBlock) => {}
            }
            interrupt::check()?;
            std::thread::sleep(Duration::from_millis(100));
        }
        // It was pruned while we waited.
        if entries::touch(&path).is_err() {
            return self.lock(name);
        }
        Ok(Locked { path, _lock: lock })
    }

    /// Removes the work folders that nobody holds: those of killed builds, and replaced entries.
    pub(crate) fn clear_work(&self) -> Result<Locked> {
        let parent = self.lock("work")?;
        for entry in fs::read_dir(parent.path())? {
            let path = entry?.path();
            if File::open(&path).is_ok_and(|folder| folder.try_lock().is_ok()) {
                fs::remove_dir_all(&path)
                    .with_context(|| format!("cannot remove {}", path.display()))?;
            }
        }
        Ok(parent)
    }

    /// A new work folder, after [`Self::clear_work`].
    pub(crate) fn work_folder(&self) -> Result<WorkFolder> {
        new_work_folder(&self.clear_work()?)
    }
}

fn new_work_folder(parent: &Locked) -> Result<WorkFolder> {
    let folder = tempfile::Builder::new().prefix("build-").tempdir_in(parent.path())?;
    let lock = File::open(folder.path())?;
    lock.lock()?;
    Ok(WorkFolder { folder, _lock: lock })
}

impl Locked {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }
}

impl WorkFolder {
    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// SHA-256, in hexadecimal.
pub(crate) fn digest(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}

pub(crate) fn file_digest(path: &Path) -> Result<String> {
    let mut hasher = Sha256::new();
    File::open(path)
        .and_then(|file| {
            std::io::copy(&mut std::io::BufReader::with_capacity(1 << 18, file), &mut hasher)
        })
        .with_context(|| format!("cannot read {}", path.display()))?;
    Ok(hex::encode(hasher.finalize()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_build_removes_abandoned_work_folders_and_spares_running_ones() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(folder.path()).unwrap();
        let running = cache.work_folder().unwrap();
        let abandoned = running.path().with_file_name("build-killed");
        fs::create_dir_all(abandoned.join("root")).unwrap();

        let _next = cache.work_folder().unwrap();

        assert!(running.path().exists());
        assert!(!abandoned.exists());
    }
}
