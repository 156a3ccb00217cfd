//! Prepares the private, throw-away folder that holds a machine's overlay, firmware, credentials and pipes.

use std::fs::{DirBuilder, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use uuid::Uuid;

use super::{Setup, qemu, smbios, tpm};
use crate::error::{OrBadInput, bad_input};
use crate::host::Cmd;
use crate::host::cache::file_digest;
use crate::host::files::if_present;
use crate::host::files::read_start;

/// This limit leaves room for the folder's and the socket's names within the 107 bytes of a socket's path.
const MAX_PARENT_BYTES: usize = 70;

pub(super) fn prepare(setup: &Setup) -> Result<TempDir> {
    let preferred = std::env::temp_dir();
    let parent = if is_usable(&preferred) { &preferred } else { Path::new("/tmp") };
    let folder = tempfile::Builder::new()
        .prefix("ksbake-vm-")
        .permissions(Permissions::from_mode(0o700))
        .tempdir_in(parent)
        .with_context(|| format!("cannot make a folder in {}", parent.display()))?;
    let path = |name| folder.path().join(name);

    let kept = |name| match setup.state {
        Some(state) => fs_err::path::absolute(state.join(name)),
        None => Ok(path(name)),
    };
    if !kept(qemu::OVERLAY)?.exists() {
        make_overlay(setup.image, &kept(qemu::OVERLAY)?)?;
    }
    write_private(&path(qemu::SMBIOS), &smbios::table(&setup.oem_strings))?;
    if let Some(seed) = &setup.seed {
        write_private(&path(qemu::SEED), seed)?;
    }
    if let Some(flash) = &setup.flash {
        write_private(&path(qemu::CODE), &flash.code)?;
        if !kept(qemu::VARS)?.exists() {
            write_private(&kept(qemu::VARS)?, flash.vars.as_bytes())?;
        }
        let tpm_state = kept(tpm::STATE)?;
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&tpm_state)
            .with_context(|| format!("cannot create {}", tpm_state.display()))?;
    }
    // With these symlinks, the options of QEMU and swtpm hold only our folder's path, which needs no escaping.
    if setup.state.is_some() {
        for name in [qemu::OVERLAY, qemu::VARS, tpm::STATE] {
            fs_err::os::unix::fs::symlink(kept(name)?, path(name))?;
        }
    }
    Ok(folder)
}

/// Returns the paths of the disk, the variables and the TPM's folder of the machine that is kept in `state`.
pub(in crate::vm) fn kept_files(state: &Path) -> [PathBuf; 3] {
    [qemu::OVERLAY, qemu::VARS, tpm::STATE].map(|name| state.join(name))
}

/// Returns the UUID of the machine in `state`, and creates it on first use. A throw-away machine gets a new UUID.
pub(in crate::vm) fn machine_uuid(state: Option<&Path>) -> Result<Uuid> {
    let Some(state) = state else { return Ok(Uuid::new_v4()) };
    let file = state.join("uuid");
    let read = || -> Result<Uuid> {
        if !file.exists() {
            std::fs::create_dir_all(state)?;
            ensure!(state.read_dir()?.next().is_none(), "it holds other files; name a new folder");
            write_private(&file, Uuid::new_v4().to_string().as_bytes())?;
        }
        Ok(fs_err::read_to_string(&file)?.trim().parse()?)
    };
    read().with_context(|| format!("cannot keep a machine in {}", state.display())).or_bad_input()
}

/// Fails if the machine in `state` was started from another image. Its disk holds only the changes to that image, so on
/// any other it would be a mix of the two.
pub(in crate::vm) fn require_same_image(state: &Path, image: &Path) -> Result<()> {
    let file = state.join("image");
    let now = format!("{}  {}\n", file_digest(image)?, fs_err::canonicalize(image)?.display());
    match if_present(fs_err::read_to_string(&file))? {
        None => write_private(&file, now.as_bytes()),
        Some(then) if then == now => Ok(()),
        Some(_) => Err(bad_input!(
            "the machine in {} is from another image, or {} has changed since; name a new folder",
            state.display(),
            image.display()
        )),
    }
}

/// Whether a machine's folder can be made in `parent`. swtpm has no way to escape a comma in its options.
fn is_usable(parent: &Path) -> bool {
    parent.to_str().is_some_and(|text| {
        text.starts_with('/') && text.len() <= MAX_PARENT_BYTES && !text.contains(',')
    })
}

/// QEMU's name for the format of a disk image.
pub(crate) fn disk_format(image: &Path) -> Result<&'static str> {
    let start = read_start(image, 4).with_context(|| format!("cannot read {}", image.display()));
    Ok(qemu::format_of(&start.or_bad_input()?))
}

pub(crate) fn make_overlay(image: &Path, overlay: &Path) -> Result<()> {
    Cmd::new("qemu-img")
        .args(["create", "-q", "-f", "qcow2", "-F", disk_format(image)?, "-b"])
        .args([&fs_err::canonicalize(image)?, overlay])
        .run()
}

fn write_private(path: &Path, bytes: &[u8]) -> Result<()> {
    File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
        .and_then(|mut file| file.write_all(bytes))
        .with_context(|| format!("cannot write {}", path.display()))
}
