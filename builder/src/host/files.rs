//! Reads the user's files and writes results, with errors that name the file.

use std::fs::{File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Component, Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ksbake_kickstarts::decode;

use super::{Cmd, in_parallel, interrupt};
use crate::error::{OrBadInput, bad_input};
use crate::formats::qcow2::Qcow2;
use crate::formats::text;
use crate::size::Size;

/// Linux follows no more symbolic links than this.
const MAX_LINKS: usize = 40;
const MAX_TEXT: Size = Size::from_mib(32);

/// The folder that the XDG `variable` names, or else the folder `default` in the user's home.
pub(crate) fn user_folder(variable: &str, default: &str) -> Option<PathBuf> {
    // The XDG specification says to ignore a relative path.
    let named = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    named.or_else(|| Some(std::env::home_dir()?.join(default)))
}

/// Reads a file that the user named. A failure counts as bad input.
pub(crate) fn read_input(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display())).or_bad_input()
}

/// Reads a text file that the user named. `without_comment` is as for [`text::read`].
pub(crate) fn read_text(path: &Path, without_comment: fn(&str) -> &str) -> Result<String> {
    text::read(&read_small(path)?, without_comment)
        .map_err(|(line, fault)| bad_input!("{}:{line}: {fault}", path.display()))
}

/// Reads a file that the user named, in a format that has a text form and a binary one, such as PEM and DER. Text
/// comes back as UTF-8.
pub(crate) fn read_text_or_binary(path: &Path) -> Result<Vec<u8>> {
    let bytes = read_small(path)?;
    let (text, is_binary) = decode(&bytes);
    Ok(if is_binary { bytes } else { text.into_owned().into() })
}

/// Reads at most the first `limit` bytes of a file. The caller names the file in an error.
pub(crate) fn read_start(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn read_small(path: &Path) -> Result<Vec<u8>> {
    let read = || -> Result<Vec<u8>> {
        let bytes = read_start(path, MAX_TEXT.bytes() + 1)?;
        ensure!(bytes.len() as u64 <= MAX_TEXT.bytes(), "it is larger than {MAX_TEXT}");
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display())).or_bad_input()
}

/// Turns the failure to find a file into `None`. Any other error is passed on.
pub(crate) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Whether another process has locked `file`. QEMU holds byte-range locks on the files that it has open, and would go
/// on using the old file if it were replaced.
pub(crate) fn is_locked(file: &File) -> io::Result<bool> {
    // rustix has this call too, but panics at QEMU's kind of lock, which belongs to no process.
    let mut whole_file =
        libc::flock { l_type: libc::F_WRLCK as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    // SAFETY: the descriptor is open, and F_GETLK writes only to the structure that it is given.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_GETLK, &mut whole_file) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(i32::from(whole_file.l_type) != libc::F_UNLCK),
    }
}

/// Refuses to replace a file that is in use, a disk image, a variable store or a private key. A user names one of these
/// as an output only by mistake.
fn check_replaceable(path: &Path) -> Result<()> {
    if !path.is_file() {
        return Ok(());
    }
    let (file, mut head) = (fs_err::File::open(path)?, Vec::new());
    (&file).take(16 << 10).read_to_end(&mut head)?;
    let has = |offset: usize, magic: &[u8]| head.iter().skip(offset).take(magic.len()).eq(magic);
    let what = if is_locked(file.file())? {
        "in use by another program"
    } else if has(0, Qcow2::MAGIC) || has(512, b"EFI PART") {
        "a disk image"
    } else if has(40, b"_FVH") {
        "a store of firmware variables"
    } else if str::from_utf8(&head).is_ok_and(|text| text.contains("PRIVATE KEY-----")) {
        "a private key"
    } else {
        return Ok(());
    };
    Err(bad_input!("{} is {what}, so it is not replaced; choose another output", path.display()))
}

/// Writes an output that the user named, whole or not at all. A symbolic link stays, and its target is replaced. A
/// device or a pipe is written in place.
pub(crate) fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    match path.metadata().map(|meta| meta.file_type()) {
        Ok(kind) if kind.is_char_device() || kind.is_fifo() => {
            return fill(&mut fs_err::OpenOptions::new().write(true).open(path)?);
        }
        // The kernel refuses to follow a link that another user has left in a folder such as /tmp.
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            return Err(error).with_context(|| format!("cannot write {}", path.display()));
        }
        _ => {}
    }
    check_replaceable(path)?;
    // A signal must not leave the temporary file behind.
    interrupt::install()?;
    let target = |link: &PathBuf| Some(link.with_file_name(link.read_link().ok()?));
    let last = std::iter::successors(Some(path.to_owned()), target).take(MAX_LINKS).last();
    replace(last.as_deref().unwrap_or(path), |mut file| fill(&mut file))
}

/// Replaces `path` itself with what `fill` writes. If writing fails, `path` stays as it was.
pub(crate) fn replace(path: &Path, fill: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    let write = || -> Result<()> {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mode = path.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
        let file =
            tempfile::Builder::new().prefix(".ksbake-").permissions(mode).tempfile_in(folder)?;
        flush_while(file.as_file(), || fill(file.as_file()))?;
        file.as_file().sync_all()?;
        interrupt::check()?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Flushes `file` repeatedly while `fill` writes it, so that the final sync has little left to wait for.
fn flush_while(file: &File, fill: impl FnOnce() -> Result<()>) -> Result<()> {
    // Nothing is ever sent. `fill` drops the sender when it returns, which ends the loop.
    let (sender, receiver) = channel::<()>();
    let flush = move || {
        while receiver.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout) {
            file.sync_data()?;
        }
        Ok(())
    };
    let fill = || {
        let _sender = sender;
        fill()
    };
    in_parallel(flush, fill).map(drop)
}

/// Removes a file, link or whole folder, if it exists. Links are not followed.
pub(crate) fn remove_any(path: &Path) -> io::Result<()> {
    remove_if_present(path).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot remove {}: {error}", path.display()))
    })
}

/// Like [`remove_any`], but errors do not name the file, so the caller must add that.
pub(super) fn remove_if_present(path: &Path) -> io::Result<()> {
    use std::io::ErrorKind::{NotADirectory, NotFound};

    match path.symlink_metadata() {
        Ok(meta) if meta.is_dir() => std::fs::remove_dir_all(path),
        Ok(_) => std::fs::remove_file(path),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Copies the contents of the folder `from` into the folder `to`, and preserves owners, links and attributes.
pub(crate) fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    let options = ["--archive", "--preserve=xattr", "--reflink=auto", "--no-target-directory"];
    Cmd::new("cp").args(options).args([from, to]).run()
}

/// Gives the folder `to` the owner, mode and extended attributes of the folder `from`.
pub(crate) fn copy_attributes(from: &Path, to: &Path) -> Result<()> {
    let original = fs_err::symlink_metadata(from)?;
    fs_err::os::unix::fs::chown(to, Some(original.uid()), Some(original.gid()))?;
    fs_err::set_permissions(to, original.permissions())?;
    let cannot_read = || format!("cannot read the extended attributes of {}", from.display());
    for name in xattr::list(from).with_context(cannot_read)? {
        let value = xattr::get(from, &name).with_context(cannot_read)?.unwrap_or_default();
        xattr::set(to, &name, &value)
            .with_context(|| format!("cannot set {} on {}", name.display(), to.display()))?;
    }
    Ok(())
}

/// Fails unless `file` is in an existing folder and may be replaced. Commands check this first, so that a mistyped
/// output path does not waste long work.
pub(crate) fn check_output_path(file: &Path) -> Result<()> {
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty());
    if file.is_dir() || folder.is_some_and(|folder| !folder.is_dir()) {
        return Err(bad_input!(
            "cannot write {}; name a file in an existing folder",
            file.display()
        ));
    }
    check_replaceable(file)
}

/// Refuses an `output` that would replace one of the `inputs`.
pub(crate) fn check_not_an_input<'a>(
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

/// Makes `path` absolute, and follows symbolic links in the part of it that exists.
pub(crate) fn resolve(path: &Path) -> Result<PathBuf> {
    let mut resolved = PathBuf::new();
    let absolute =
        std::path::absolute(path).with_context(|| format!("cannot resolve {}", path.display()))?;
    for component in absolute.components() {
        if component == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    Ok(resolved)
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}
