//! Gives a build a cached tree to change as its own: through an overlay if it can, and otherwise as a copy.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use anyhow::Result;

use super::tree_cache::ROOT;
use crate::host::cache::Held;
use crate::host::files::{copy_attributes, copy_tree};
use crate::host::{self, Mount, Tree, namespace, rootless};
use crate::stages::rootfs::selinux;

/// Keeps the overlay, if there is one, and the entry below it.
#[derive(Default)]
pub(crate) struct View {
    overlay: Option<Overlay>,
    _entry: Option<(Held, File)>,
    /// The thread of [`Self::with_snapshot`], which reads the overlay's layers.
    reader: Option<JoinHandle<()>>,
}

struct Overlay {
    mount: Mount,
    /// The highest layer comes first, and takes the changes.
    layers: Vec<PathBuf>,
}

impl View {
    /// Shows `entry` as the empty `tree`.
    pub(super) fn new(entry: Held, tree: &Tree) -> Result<Self> {
        let cached = Tree::new(entry.path().join(ROOT));
        // Setting every file's time or label would copy each through the overlay, and part its hard links.
        let changes_all = tree.epoch().is_set() || selinux::file_contexts(&cached).is_some();
        if !changes_all && rootless::is_real_root() && !host::selinux::is_on() {
            // Another build may put a newer entry at this path, so every overlay reaches ours by a descriptor.
            namespace::enter()?;
            let folder = File::open(cached.root())?;
            let lowest = format!("/proc/self/fd/{}/.", folder.as_raw_fd());
            if let Ok(overlay) = Overlay::new(&[lowest.into()], tree.root()).map(Some) {
                return Ok(Self { overlay, _entry: Some((entry, folder)), reader: None });
            }
        }
        copy_tree(cached.root(), tree.root())?;
        Ok(Self::default())
    }

    /// Gives `read` a folder that shows `tree` as it is now. With an overlay, the build goes on meanwhile, and its
    /// further changes go to a new layer.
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
            // A panic has printed its own message.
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
    /// Shows `lower_layers` at `target`, below a new layer.
    fn new(lower_layers: &[PathBuf], target: &Path) -> Result<Self> {
        let changes = new_folder_next_to(target)?.join("changes");
        fs::create_dir(&changes)?;
        copy_attributes(&lower_layers[0], &changes)?;
        let lower: Vec<&Path> = lower_layers.iter().map(PathBuf::as_path).collect();
        let mount = Mount::overlay(&lower, &changes, target)?;
        Ok(Self { mount, layers: [&[changes], lower_layers].concat() })
    }
}

/// The new folder lies in the build's work folder, and is removed with it.
fn new_folder_next_to(folder: &Path) -> Result<PathBuf> {
    Ok(tempfile::tempdir_in(folder.parent().unwrap_or(folder))?.keep())
}
