//! Reading the user's files and writing results, with errors that name the file.

use std::fs::{File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Cmd, in_parallel};
use crate::error::bad_input;
use crate::size::Size;

/// Reads a file that the user named, so that a failure counts as bad input.
pub(crate) fn read_input(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|error| bad_input!("cannot read {}: {error}", path.display()))
}

/// Makes `path` appear whole, with what `fill` writes, or leaves it as it was.
pub(crate) fn write_whole(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let write = || -> Result<()> {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mode = path.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
        let file =
            tempfile::Builder::new().prefix(".ksbake-").permissions(mode).tempfile_in(folder)?;
        flush_while(file.as_file(), || fill(&mut file.as_file()))?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Sends `file` to the disk while `fill` is still writing it, so that little is left to wait for at the end.
fn flush_while(file: &File, fill: impl FnOnce() -> Result<()>) -> Result<()> {
    let (filling, end) = channel::<()>();
    let flush = move || {
        while end.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout) {
            file.sync_data()?;
        }
        Ok(())
    };
    let fill = || {
        let _filling = filling;
        fill()
    };
    in_parallel(flush, fill).map(drop)
}

/// Removes a file, link or whole folder, if it exists. Links are not followed.
pub(crate) fn remove_any(path: &Path) -> std::io::Result<()> {
    use std::io::ErrorKind::{NotADirectory, NotFound};

    match path.symlink_metadata() {
        Ok(meta) if meta.is_dir() => std::fs::remove_dir_all(path),
        Ok(_) => std::fs::remove_file(path),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Copies all that is in the folder `from` into the folder `to`, with owners, links and attributes.
pub(crate) fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    let options = ["--archive", "--preserve=xattr", "--reflink=auto", "--no-target-directory"];
    Cmd::new("cp").args(options).args([from, to]).run()
}

/// Gives the folder `to` the owner, mode and extended attributes of the folder `from`.
pub(crate) fn copy_attributes(from: &Path, to: &Path) -> Result<()> {
    let original = from.symlink_metadata()?;
    std::os::unix::fs::chown(to, Some(original.uid()), Some(original.gid()))?;
    std::fs::set_permissions(to, original.permissions())?;
    for name in xattr::list(from)? {
        xattr::set(to, &name, &xattr::get(from, &name)?.unwrap_or_default())?;
    }
    Ok(())
}

/// What can still be written to the file system that holds `path`.
pub(crate) fn free_space(path: &Path) -> Option<Size> {
    let usage = rustix::fs::statvfs(path).ok()?;
    Some(Size::from_bytes(usage.f_bavail.saturating_mul(usage.f_frsize)))
}

/// Refuses a result's path at once, as a mistyped one should not cost the result of long work.
pub(crate) fn require_place_for(file: &Path) -> Result<()> {
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty());
    if file.is_dir() || folder.is_some_and(|folder| !folder.is_dir()) {
        return Err(bad_input!(
            "cannot write {}; name a file in an existing folder",
            file.display()
        ));
    }
    Ok(())
}

/// Refuses an `output` that would replace one of the `inputs`.
pub(crate) fn require_other_than<'a>(
    output: &Path,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    match inputs.into_iter().find(|input| is_same_file(input, output)) {
        Some(input) => {
            Err(bad_input!("{} must not be overwritten; choose another output", input.display()))
        }
        None => Ok(()),
    }
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}
