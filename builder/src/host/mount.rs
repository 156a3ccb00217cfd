//! A mount that ends with its guard. It exists only in our own mount namespace, so it also ends with us.

use std::ffi::CString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags};

use super::rootless;

const BUSY_LIMIT: Duration = Duration::from_secs(10);
const BUSY_PAUSE: Duration = Duration::from_millis(20);

pub(crate) struct Mount(PathBuf);

impl Mount {
    /// Mounts a file system that needs no device.
    pub(crate) fn new(file_system: &str, target: &Path, options: &str) -> Result<Self> {
        super::namespace::enter()?;
        rustix::mount::mount(
            file_system,
            target,
            file_system,
            MountFlags::empty(),
            &*CString::new(options)?,
        )
        .with_context(|| format!("cannot mount {file_system} on {}", target.display()))?;
        Ok(Self(target.to_owned()))
    }

    /// Shows `layers`, the highest first, below the folder `changes`, which then holds whole files only.
    pub(crate) fn overlay(layers: &[&Path], changes: &Path, target: &Path) -> Result<Self> {
        let work = changes.with_extension("work");
        std::fs::create_dir(&work)?;
        // The folders must be opened in the namespace that mounts them.
        super::namespace::enter()?;
        // Descriptors stand for the paths, whose commas and colons would otherwise split the options.
        let folders = [changes, &work].into_iter().chain(layers.iter().copied()).map(File::open);
        let folders = folders.collect::<Result<Vec<_>, _>>()?;
        let paths: Vec<_> =
            folders.iter().map(|it| format!("/proc/self/fd/{}", it.as_raw_fd())).collect();
        let flavour = if rootless::is_real_root() { "redirect_dir=off" } else { "userxattr" };
        let options = format!(
            "upperdir={},workdir={},lowerdir={},{flavour},metacopy=off,index=off",
            paths[0],
            paths[1],
            paths[2..].join(":")
        );
        // Without `volatile`, unmounting flushes the host's whole file system. Kernels before 5.10 lack the option.
        Self::new("overlay", target, &format!("{options},volatile"))
            .or_else(|_| Self::new("overlay", target, &options))
    }

    pub(crate) fn bind(source: &Path, target: &Path) -> Result<Self> {
        super::namespace::enter()?;
        rustix::mount::mount_bind(source, target)
            .with_context(|| format!("cannot bind {} to {}", source.display(), target.display()))?;
        Ok(Self(target.to_owned()))
    }

    /// Mounts the file system in `file`. The kernel frees its loop device when the mount ends.
    pub(crate) fn file(file: &Path, file_system: &str, target: &Path) -> Result<Self> {
        super::namespace::enter()?;
        // The guard comes first, as an interrupted `mount` may have done its work.
        let mount = Self(target.to_owned());
        super::Cmd::new("mount")
            .args(["--no-mtab", "--types", file_system, "--options=loop,nodev,nosuid,noexec"])
            .args([file, target])
            .run()?;
        Ok(mount)
    }

    /// Ends the mount, and waits until all is written.
    pub(crate) fn unmount(self) -> Result<()> {
        // Only this call reports a failed write.
        rustix::fs::syncfs(File::open(&self.0)?)
            .and_then(|()| self.unmount_once_free())
            .with_context(|| format!("cannot unmount {}", self.0.display()))
    }

    /// A child that another thread has just forked holds our open files until it starts its program.
    fn unmount_once_free(&self) -> rustix::io::Result<()> {
        let deadline = Instant::now() + BUSY_LIMIT;
        loop {
            match rustix::mount::unmount(&self.0, UnmountFlags::NOFOLLOW) {
                Err(Errno::BUSY) if Instant::now() < deadline => std::thread::sleep(BUSY_PAUSE),
                result => return result,
            }
        }
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        let _ = rustix::mount::unmount(&self.0, UnmountFlags::DETACH | UnmountFlags::NOFOLLOW);
    }
}
