//! A private mount namespace. The host never sees our mounts, and the kernel removes them even if we are killed.

use std::cell::Cell;

use anyhow::{Context, Result};
use fs_err as fs;
use rustix::mount::{MountFlags, MountPropagationFlags, mount_bind, mount_change, mount_remount};
use rustix::process::{getegid, geteuid};
use rustix::thread::{UnshareFlags, unshare_unsafe};

use super::{chroot, find_program};

thread_local! {
    static ENTERED: Cell<bool> = const { Cell::new(false) };
}

/// Moves this thread, and those that it starts, to a private mount namespace. An ordinary user also gets a user
/// namespace, which the kernel grants only while the process has one thread.
pub(crate) fn enter() -> Result<()> {
    if ENTERED.get() {
        return Ok(());
    }
    let (user, group) = (geteuid(), getegid());
    chroot::require_root()?;
    let flags = if user.is_root() {
        UnshareFlags::NEWNS
    } else {
        UnshareFlags::NEWNS | UnshareFlags::NEWUSER
    };
    // SAFETY: the file descriptor table stays shared, which is the only requirement of `unshare_unsafe`.
    unsafe { unshare_unsafe(flags) }
        .context("cannot make a mount namespace; run as root, and give a container --privileged")?;
    if user.is_root() {
        chroot::make_root()?;
    } else {
        fs::write("/proc/self/setgroups", "deny")
            .and_then(|()| fs::write("/proc/self/uid_map", format!("0 {} 1", user.as_raw())))
            .and_then(|()| fs::write("/proc/self/gid_map", format!("0 {} 1", group.as_raw())))
            .context("cannot set up a user namespace; run as root")?;
    }
    mount_change("/", MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC)
        .context("cannot keep our mounts from the host")?;
    if let Some(bwrap) = find_program("bwrap").filter(|_| super::rootless::is_real_root()) {
        // bwrap is process 1 in each sandbox, so root in there could otherwise modify it through /proc/1/exe.
        mount_bind(&bwrap, &bwrap)
            .and_then(|()| mount_remount(&bwrap, MountFlags::BIND | MountFlags::RDONLY, ""))
            .context("cannot write-protect bwrap")?;
    }
    ENTERED.set(true);
    Ok(())
}
