//! Turns a chroot, such as mock's, into the real root of our private mount namespace.
//!
//! bubblewrap cannot start where `/` is no mount point. Binding the chroot onto itself would let it start, but the
//! host's tree would stay above each sandbox, and a script could climb there with chroot(2) and `..`. So the host's
//! tree is unmounted altogether, which takes a moment at the namespace's own root.

use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rustix::fs::{AtFlags, Mode, OFlags, StatxAttributes, StatxFlags};
use rustix::mount::{self, MountPropagationFlags, MoveMountFlags, OpenTreeFlags, UnmountFlags};
use rustix::process::{chdir, chroot, fchdir, geteuid, pivot_root};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

const OWN_NAMESPACE: &str = "/proc/thread-self/ns/mnt";

/// Fails for an ordinary user in a plain chroot, to whom the kernel gives no user namespace.
pub(super) fn require_root() -> Result<()> {
    ensure!(
        geteuid().is_root() || !is_plain(),
        "a chroot allows no user namespace; run this as root"
    );
    Ok(())
}

/// Whether `/` is known to be no mount point, which is so only in a chroot.
fn is_plain() -> bool {
    rustix::fs::statx(rustix::fs::CWD, "/", AtFlags::empty(), StatxFlags::empty()).is_ok_and(
        |root| {
            root.stx_attributes_mask.contains(StatxAttributes::MOUNT_ROOT)
                && !root.stx_attributes.contains(StatxAttributes::MOUNT_ROOT)
        },
    )
}

/// If this thread is in a chroot, makes that the root of its mount namespace, which must be a new one. Every path keeps
/// its meaning.
pub(super) fn make_root() -> Result<()> {
    let namespace = std::fs::File::open(OWN_NAMESPACE)
        .context("/proc is not mounted; in a chroot, run `mount -t proc proc /proc` first")?;
    let (root, working, working_path) = (open("/")?, open(".")?, std::env::current_dir());
    // Entering a namespace, even our own, moves the root and the working folder to the top of that namespace.
    move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Mount))
        .context("cannot find out whether this is a chroot; give a container --privileged")?;
    if identity(&open("/")?)? == identity(&root)? {
        return Ok(fchdir(working)?);
    }
    if let Err(error) = replace_root(&root) {
        fchdir(&root).and_then(|()| chroot(".")).and_then(|()| fchdir(working))?;
        return Err(error).context("cannot make this chroot the root of a mount namespace");
    }
    working_path.and_then(std::env::set_current_dir).context("cannot return to the working folder")
}

fn replace_root(root: &OwnedFd) -> rustix::io::Result<()> {
    // The mounts are still shared with the host's, which would get each of the changes below.
    mount::mount_change("/", MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC)?;
    let whole_copy = OpenTreeFlags::OPEN_TREE_CLONE
        | OpenTreeFlags::OPEN_TREE_CLOEXEC
        | OpenTreeFlags::AT_RECURSIVE
        | OpenTreeFlags::AT_EMPTY_PATH;
    let copy = mount::open_tree(root, "", whole_copy)?;
    let by_descriptors =
        MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH | MoveMountFlags::MOVE_MOUNT_T_EMPTY_PATH;
    mount::move_mount(&copy, "", root, "", by_descriptors)?;
    fchdir(&copy)?;
    // This leaves the old root on top of the new one, as pivot_root(2) explains.
    pivot_root(".", ".")?;
    mount::unmount(".", UnmountFlags::DETACH)?;
    chdir("/")
}

fn open(folder: impl AsRef<Path>) -> rustix::io::Result<OwnedFd> {
    rustix::fs::open(folder.as_ref(), OFlags::PATH | OFlags::CLOEXEC, Mode::empty())
}

/// Returns what tells `folder` from all others, and also from itself in another mount.
fn identity(folder: &OwnedFd) -> rustix::io::Result<[u64; 4]> {
    let wanted = StatxFlags::INO | StatxFlags::MNT_ID;
    let found = rustix::fs::statx(folder, "", AtFlags::EMPTY_PATH, wanted)?;
    Ok([found.stx_mnt_id, found.stx_dev_major.into(), found.stx_dev_minor.into(), found.stx_ino])
}
