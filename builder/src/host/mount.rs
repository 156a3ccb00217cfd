//! A guard that unmounts a file system when it is dropped. Mounts exist only in our private mount namespace, so they
//! also disappear when the process ends.

use std::ffi::CString;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fs_err::{self as fs, File};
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

    /// Mounts an overlay on `target`. `layers` are the read-only layers, topmost first. Writes go to the folder
    /// `changes`, which holds only whole files and no metadata-only copies.
    pub(crate) fn overlay(layers: &[&Path], changes: &Path, target: &Path) -> Result<Self> {
        let work = changes.with_extension("work");
        fs::create_dir(&work)?;
        // The folders must be opened in the namespace that mounts them.
        super::namespace::enter()?;
        // The options name file descriptors, because a comma or colon in a path would be read as a separator.
        let folders = [changes, &work].into_iter().chain(layers.iter().copied()).map(File::open);
        let folders = folders.collect::<Result<Vec<_>, _>>()?;
        let paths: Vec<_> =
            folders.iter().map(|folder| format!("/proc/self/fd/{}", folder.as_raw_fd())).collect();
        let privilege_option =
            if rootless::is_real_root() { "redirect_dir=off" } else { "userxattr" };
        let options = format!(
            "upperdir={},workdir={},lowerdir={},{privilege_option},metacopy=off,index=off",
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

    /// Whether this process can use [`Self::file`].
    pub(crate) fn has_loop_devices() -> bool {
        rootless::is_real_root() && Path::new("/dev/loop-control").exists()
    }

    /// Mounts the file system in `file` through a loop device, which the kernel frees on unmounting.
    pub(crate) fn file(file: &Path, file_system: &str, target: &Path) -> Result<Self> {
        super::namespace::enter()?;
        // The guard is created first, because an interrupted `mount` may already have mounted the file system.
        let mount = Self(target.to_owned());
        super::Cmd::new("mount")
            .args(["--no-mtab", "--types", file_system, "--options=loop,nodev,nosuid,noexec"])
            .args([file, target])
            .run()?;
        Ok(mount)
    }

    /// Unmounts the file system, and waits until all its data is written.
    pub(crate) fn unmount(self) -> Result<()> {
        // `syncfs` reports a failed write, which unmounting does not.
        rustix::fs::syncfs(File::open(&self.0)?)
            .and_then(|()| self.unmount_once_free())
            .with_context(|| format!("cannot unmount {}", self.0.display()))
    }

    /// Unmounts, and retries while the mount is busy. A child that another thread has just forked keeps our files open
    /// until it executes its program.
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
