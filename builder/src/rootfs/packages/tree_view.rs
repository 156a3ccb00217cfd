//! Gives a build a cached tree to change as its own: through an overlay if it can, and otherwise as a copy.

use anyhow::Result;

use super::tree_cache::ROOT;
use crate::cache::Held;
use crate::host::files::{copy_attributes, copy_tree};
use crate::host::{self, Mount, epoch, rootless};
use crate::rootfs::{Tree, selinux};

/// Keeps the overlay, if there is one, and the entry below it.
#[derive(Default)]
pub(crate) struct View {
    _overlay: Option<(Mount, Held)>,
}

impl View {
    /// Shows `entry` as the empty `tree`.
    pub(super) fn new(entry: Held, tree: &Tree) -> Result<Self> {
        let cached = Tree::new(entry.path().join(ROOT));
        // Setting every file's time or label would copy each through the overlay, and part its hard links.
        let changes_all = epoch::get().is_some() || selinux::file_contexts(&cached).is_some();
        if !changes_all && rootless::is_real_root() && !host::selinux::is_on() {
            let folder = tempfile::tempdir_in(tree.root().join(".."))?.keep();
            let changes = folder.join("changes");
            std::fs::create_dir(&changes)?;
            copy_attributes(cached.root(), &changes)?;
            if let Ok(mount) = Mount::overlay(&[cached.root()], &changes, tree.root()) {
                return Ok(Self { _overlay: Some((mount, entry)) });
            }
        }
        copy_tree(cached.root(), tree.root())?;
        Ok(Self::default())
    }
}
