//! A script's view of the image, which is an overlay of three layers: the tree at the bottom, then the stand-ins, then
//! a layer that receives the script's writes. Only the top layer is copied into the tree afterwards.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fs_err as fs;
use walkdir::WalkDir;

use super::machine::make_folder;
use super::stand_ins;
use crate::host::files::{copy_attributes, copy_tree, remove_any};
use crate::host::{Mount, Sandbox, Tree, rootless};

const RESOLV_CONF: &str = "/etc/resolv.conf";

pub(super) struct Overlay<'a> {
    mount: Mount,
    tree: &'a Tree,
    folder: PathBuf,
}

impl<'a> Overlay<'a> {
    /// Mounts the view in `folder`. `machine` holds the script's `/run`.
    pub(super) fn new(folder: &Path, tree: &'a Tree, machine: &Tree) -> Result<Self> {
        for name in ["stand-ins", "changes", "view"] {
            make_folder(&folder.join(name), 0o755)?;
        }
        for name in ["dev", "proc", "run", "sys", "tmp"] {
            if !tree.root().join(name).exists() {
                make_folder(&tree.root().join(name), if name == "tmp" { 0o1777 } else { 0o755 })?;
            }
        }
        let layer = Tree::new(folder.join("stand-ins"));
        stand_ins::install_for_image(&layer, tree)?;
        if let Ok(servers) = fs::read(RESOLV_CONF) {
            let path = tree.guest_path(RESOLV_CONF)?;
            let destination = if path.starts_with("/run") { machine } else { &layer };
            destination.write(path, servers, 0o644)?;
        }
        copy_folder_attributes(tree.root(), layer.root())?;
        copy_folder_attributes(tree.root(), &folder.join("changes"))?;

        let (layers, view) = ([layer.root(), tree.root()], folder.join("view"));
        let mount = Mount::overlay(&layers, &folder.join("changes"), &view)
            .context("scripts need the overlay file system; try `modprobe overlay`")?;
        Ok(Self { mount, tree, folder: folder.to_owned() })
    }

    pub(super) fn view(&self) -> Tree {
        Tree::new(self.folder.join("view"))
    }

    /// Mounts the view at `at` in `sandbox`. Its `/tmp` is the image's own, as under Anaconda. That folder is also a
    /// mount point, so that a script cannot replace it.
    pub(super) fn mount(&self, sandbox: Sandbox, at: &Path) -> Sandbox {
        let view = self.folder.join("view");
        sandbox.bind(&view, at).bind(view.join("tmp"), at.join("tmp"))
    }

    /// Applies what the script changed to the tree.
    pub(super) fn commit(self) -> Result<()> {
        drop(self.mount);
        let changes = self.folder.join("changes");
        drop_stand_ins(&self.folder.join("stand-ins"), &changes)?;
        remove_replaced(&changes, self.tree.root()).context("cannot apply the script's changes")?;
        copy_tree(&changes, self.tree.root())
    }
}

/// Copies the attributes of the folders in `tree` to the same folders in `layer`. In an overlay, a folder takes its
/// owner and mode from the highest layer that has it, so our layers must match the tree.
fn copy_folder_attributes(tree: &Path, layer: &Path) -> Result<()> {
    for entry in WalkDir::new(layer).into_iter().filter_entry(|entry| entry.file_type().is_dir()) {
        let folder = entry?.into_path();
        let original = tree.join(folder.strip_prefix(layer)?);
        if original.symlink_metadata().is_ok_and(|meta| meta.is_dir()) {
            copy_attributes(&original, &folder)?;
        }
    }
    Ok(())
}

/// Removes the text of the stand-ins from `changes`, so that it does not reach the image. The overlay copies a stand-in
/// up into `changes` when a script runs `chmod -R` over it or appends a line to it.
fn drop_stand_ins(layer: &Path, changes: &Path) -> Result<()> {
    for entry in WalkDir::new(layer) {
        let entry = entry?;
        let copy = changes.join(entry.path().strip_prefix(layer)?);
        if !entry.file_type().is_file() || !copy.is_file() || fs::canonicalize(&copy)? != copy {
            continue;
        }
        match fs::read(&copy)?.strip_prefix(&*fs::read(entry.path())?) {
            Some([]) => fs::remove_file(copy)?,
            Some(added) => fs::write(copy, added)?,
            None => {}
        }
    }
    Ok(())
}

/// Removes from `tree` everything that `changes` deletes or replaces, and removes the overlay's whiteouts and
/// attributes from `changes`. Parents are handled first, so that no path in `tree` leads through a symbolic link.
fn remove_replaced(changes: &Path, tree: &Path) -> Result<()> {
    // The overlay's own attributes have this prefix (see the kernel's filesystems/overlayfs.rst).
    let prefix = if rootless::is_real_root() { "trusted.overlay." } else { "user.overlay." };
    for entry in WalkDir::new(changes) {
        let entry = entry?;
        let old = tree.join(entry.path().strip_prefix(changes)?);
        let cannot = |verb| format!("cannot {verb} the attributes of {}", entry.path().display());
        let merges = entry.file_type().is_dir()
            && old.symlink_metadata().is_ok_and(|meta| meta.is_dir())
            && xattr::get(entry.path(), format!("{prefix}opaque"))
                .with_context(|| cannot("read"))?
                .as_deref()
                != Some(b"y");
        if !merges {
            remove_any(&old)?;
        }
        // A character device must be a whiteout, as scripts cannot make any other. A socket is useless once its script
        // has ended.
        if entry.file_type().is_char_device() || entry.file_type().is_socket() {
            fs::remove_file(entry.path())?;
            continue;
        }
        let names = xattr::list(entry.path()).with_context(|| cannot("read"))?;
        for name in names.filter(|name| name.to_string_lossy().starts_with(prefix)) {
            xattr::remove(entry.path(), name).with_context(|| cannot("remove"))?;
        }
    }
    Ok(())
}
