//! The cache folder: downloads and installed trees that builds share, and each build's work folder.

mod entries;
mod fingerprint;

use std::fs::{self, DirBuilder, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fs_err::File;
use ksbake_kickstarts::Secret;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

pub(crate) use self::entries::Held;
pub(crate) use self::fingerprint::{Detail, fingerprint};
use crate::error::bad_input;
use crate::host::files::remove_any;
use crate::host::files::user_folder;
use crate::host::space::SpaceWatch;
use crate::host::{interrupt, rootless, ui};

/// The subfolder for this version of the cache format. A later format gets another, so this one stays usable.
const FORMAT: &str = "v1";

/// Returns the cache folder that the user has `named`, or else the default one.
pub(crate) fn folder(named: Option<&Path>) -> Result<PathBuf> {
    if let Some(folder) = named {
        return Ok(folder.to_owned());
    }
    let user_cache = user_folder("XDG_CACHE_HOME", ".cache");
    let parent = if rootless::is_real_root() { Some("/var/cache".into()) } else { user_cache };
    let parent = parent
        .ok_or_else(|| bad_input!("there is no home folder for the cache; give --cache-dir"))?;
    Ok(parent.join("ksbake"))
}

#[derive(Clone)]
pub(crate) struct Cache {
    root: PathBuf,
    space: Option<Arc<SpaceWatch>>,
}

/// An exclusive lock on a folder of the cache. No other build uses the folder until this is dropped.
pub(crate) struct Locked {
    path: PathBuf,
    _lock: File,
}

/// A temporary folder that is deleted on drop. If this process is killed, the next build deletes it.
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
            Ok(Self { root, space: None })
        };
        open().with_context(|| {
            format!(
                "cannot use the cache folder {}; name another with --cache-dir",
                folder.display()
            )
        })
    }

    /// Starts to watch for a full disk, after which nothing more is stored.
    pub(crate) fn watching_space(self) -> Self {
        Self { space: Some(SpaceWatch::start(&self.root)), ..self }
    }

    /// Fails if the disk has been full, as any file that was written meanwhile may be incomplete.
    pub(crate) fn require_room(&self) -> Result<()> {
        ensure!(
            !self.space.as_ref().is_some_and(|space| space.was_full()),
            "the disk of {} was full during the build (No space left on device); make room, or give --cache-dir",
            self.root.display()
        );
        Ok(())
    }

    /// Adds to the error of a build that the disk has been full, if it has. That is then the likely cause.
    pub(crate) fn blame_full_disk(&self, error: anyhow::Error) -> anyhow::Error {
        match self.require_room() {
            Ok(()) => error,
            Err(full) if format!("{error:#}").contains(&full.to_string()) => error,
            Err(full) => anyhow::anyhow!("{error:#}\n{full}"),
        }
    }

    /// Locks the folder `name`, waiting for other builds if necessary. A missing folder is created.
    pub(crate) fn lock(&self, name: &str) -> Result<Locked> {
        let path = self.root.join(name);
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
        // If the folder was pruned while we waited, start again with a new one.
        if entries::touch(&path).is_err() {
            return self.lock(name);
        }
        Ok(Locked { path, _lock: lock })
    }

    /// Removes the work folders that nobody holds: those of killed builds, and replaced entries.
    pub(crate) fn clear_work(&self) -> Result<Locked> {
        let parent = self.lock("work")?;
        for entry in fs_err::read_dir(parent.path())? {
            let path = entry?.path();
            if !path.is_dir() || File::open(&path).is_ok_and(|folder| folder.try_lock().is_ok()) {
                remove_any(&path)?;
            }
        }
        Ok(parent)
    }

    /// Runs [`Self::clear_work`], and then creates a new work folder.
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

/// Returns the SHA-256 digest of `bytes`, in hexadecimal.
pub(crate) fn digest(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}

/// Returns a key that depends on `passphrases`, and makes each guess at them slow.
pub(crate) fn stretch(passphrases: &[Secret], salt: &[u8]) -> Result<[u8; 32]> {
    // These parameters of scrypt take 128 MiB, as OWASP's guide to storing passwords advises.
    let cost = if passphrases.is_empty() { 2 } else { 1 << 17 };
    let all: Vec<&str> = passphrases.iter().map(Secret::expose).collect();
    let mut key = [0; 32];
    openssl::pkcs5::scrypt(all.join("\0").as_bytes(), salt, cost, 8, 1, 256 << 20, &mut key)?;
    Ok(key)
}

pub(crate) fn file_digest(path: &Path) -> Result<String> {
    file_digest_by::<Sha256>(path)
}

pub(crate) fn file_digest_by<D: Digest + std::io::Write>(path: &Path) -> Result<String> {
    let mut hasher = D::new();
    fs::File::open(path)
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
        fs::write(abandoned.with_file_name(".DS_Store"), "").unwrap();

        let _next = cache.work_folder().unwrap();

        assert!(running.path().exists());
        assert!(!abandoned.exists());
    }
}
