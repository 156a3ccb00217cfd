//! Tells how much room a file system has, and whether it has run out of room.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::size::Size;

/// With less room than this, a write may have failed.
const FULL: Size = Size::from_mib(1);
const POLL: Duration = Duration::from_millis(20);

/// The free space on the file system that holds `path`.
pub(crate) fn free_space(path: &Path) -> Option<Size> {
    let usage = rustix::fs::statvfs(path).ok()?;
    let lacks_inodes = usage.f_files > 0 && usage.f_favail == 0;
    let blocks = if lacks_inodes { 0 } else { usage.f_bavail };
    // A file system that reports no size at all has no known limit.
    (usage.f_blocks > 0).then(|| Size::from_bytes(blocks.saturating_mul(usage.f_frsize)))
}

/// Watches a file system until this is dropped. Many scripts carry on after a failed write, and some say nothing of it.
pub(crate) struct SpaceWatch {
    path: PathBuf,
    was_full: AtomicBool,
}

impl SpaceWatch {
    pub(crate) fn start(path: &Path) -> Arc<Self> {
        let watch = Arc::new(Self { path: path.to_owned(), was_full: false.into() });
        let weak = Arc::downgrade(&watch);
        std::thread::spawn(move || {
            while weak.upgrade().is_some_and(|watch| !watch.was_full()) {
                std::thread::sleep(POLL);
            }
        });
        watch
    }

    /// Whether the file system is full, or has been since the start.
    pub(crate) fn was_full(&self) -> bool {
        let is_full = free_space(&self.path).is_some_and(|free| free < FULL);
        self.was_full.fetch_or(is_full, Ordering::SeqCst) || is_full
    }
}
