//! Gives a build a writable view of a cached tree: an overlay mount if possible, and otherwise a copy.

use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use anyhow::Result;
use fs_err::{self as fs, File};

use crate::host::cache::Held;
use crate::host::files::{copy_attributes, copy_tree};
use crate::host::{self, Mount, Tree, namespace, rootless};
use crate::stages::rootfs::selinux;

/// The folder of a cache entry that holds its tree.
pub(super) const ROOT: &str = "root";

/// A guard that keeps the overlay mounted, if there is one, and holds the cache entry below it.
#[derive(Default)]
pub(crate) struct View {
    overlay: Option<Overlay>,
    _entry: Option<(Held, File)>,
    /// The thread of [`Self::with_snapshot`], which reads the overlay's layers.
    reader: Option<JoinHandle<()>>,
}

struct Overlay {
    mount: Mount,
    /// The overlay's layers, from the top down. The top layer receives the changes.
    layers: Vec<PathBuf>,
}

impl View {
    /// Makes the contents of `entry` appear in the empty `tree`.
    pub(super) fn new(entry: Held, tree: &Tree) -> Result<Self> {
        let cached = Tree::new(entry.path().join(ROOT));
        // Setting the time or label of every file would copy each one up through the overlay, and break its hard links.
        let changes_all = tree.epoch().is_set() || selinux::file_contexts(&cached)?.is_some();
        if !changes_all && rootless::is_real_root() && !host::selinux::is_on() {
            // Another build may put a newer entry at this path, so the overlays refer to ours by a file descriptor.
            namespace::enter()?;
            let folder = File::open(cached.root())?;
            let lowest = format!("/proc/self/fd/{}/.", folder.as_raw_fd());
            if let Ok(overlay) = Overlay::new(&[lowest.into()], tree.root()) {
                return Ok(Self {
                    overlay: Some(overlay),
                    _entry: Some((entry, folder)),
                    reader: None,
                });
            }
        }
        copy_tree(cached.root(), tree.root())?;
        Ok(Self::default())
    }

    /// Calls `read` with a folder that shows `tree` as it is now. With an overlay, `read` runs in a thread while the
    /// build continues, and the build's further changes go to a new layer.
    pub(super) fn with_snapshot(
        &mut self,
        tree: &Tree,
        read: impl FnOnce(&Path) + Send + 'static,
    ) -> Result<()> {
        let Some(Overlay { mount, layers }) = self.overlay.take() else {
            read(tree.root());
            return Ok(());
        };
        drop(mount);
        self.overlay = Some(Overlay::new(&layers, tree.root())?);
        let folder = new_folder_next_to(tree.root())?;
        let snapshot = Overlay::new(&layers, &folder)?;
        self.reader = Some(thread::spawn(move || {
            // A low priority keeps this thread from slowing the build. If it is refused, the build is only slower.
            let _ = rustix::process::nice(19);
            read(&folder);
            drop(snapshot);
        }));
        Ok(())
    }
}

impl Drop for View {
    /// Removes the build's changes. If that fails, they are removed later with the work folder.
    fn drop(&mut self) {
        if let Some(reader) = self.reader.take() {
            // If the thread panicked, it has already printed its message.
            let _ = reader.join();
        }
        if let Some(Overlay { mount, mut layers }) = self.overlay.take() {
            drop(mount);
            let _cached_tree = layers.pop();
            for changes in layers {
                let _ = fs::remove_dir_all(changes);
            }
        }
    }
}

impl Overlay {
    /// Mounts `lower_layers` at `target`, with a new writable layer on top.
    fn new(lower_layers: &[PathBuf], target: &Path) -> Result<Self> {
        let changes = new_folder_next_to(target)?.join("changes");
        fs::create_dir(&changes)?;
        copy_attributes(&lower_layers[0], &changes)?;
        let lower: Vec<&Path> = lower_layers.iter().map(PathBuf::as_path).collect();
        let mount = Mount::overlay(&lower, &changes, target)?;
        Ok(Self { mount, layers: [&[changes], lower_layers].concat() })
    }
}

/// Makes a folder next to `folder`. It lies in the build's work folder, and is removed with that.
fn new_folder_next_to(folder: &Path) -> Result<PathBuf> {
    Ok(tempfile::tempdir_in(folder.parent().unwrap_or(folder))?.keep())
}
