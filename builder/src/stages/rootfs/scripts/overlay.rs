//! A script's view of the image: the tree, below a layer of stand-ins, below a layer that takes the script's writes.
//! Only the top layer is copied into the tree afterwards.

use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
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
            if path.starts_with("/run") { machine } else { &layer }.write(path, servers, 0o644)?;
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

    /// Adds the view at `at`. Its `/tmp` is the image's own, as under Anaconda, and a mount so that it stays a folder.
    pub(super) fn mount(&self, sandbox: Sandbox, at: &Path) -> Sandbox {
        let view = self.folder.join("view");
        sandbox.bind(&view, at).bind(view.join("tmp"), at.join("tmp"))
    }

    /// Applies what the script changed to the tree.
    pub(super) fn commit(self) -> Result<()> {
        drop(self.mount);
        let changes = self.folder.join("changes");
        drop_stand_ins(&self.folder.join("stand-ins"), &changes)?;
        clear_the_way(&changes, self.tree.root()).context("cannot apply the script's changes")?;
        copy_tree(&changes, self.tree.root())
    }
}

/// A folder takes its owner and mode from the highest layer that has it, so ours must match the tree's.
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

/// A `chmod -R` or an appended line copies a stand-in up. What came from us must not reach the image.
fn drop_stand_ins(layer: &Path, changes: &Path) -> Result<()> {
    for entry in WalkDir::new(layer) {
        let entry = entry?;
        let copy = changes.join(entry.path().strip_prefix(layer)?);
        if !entry.file_type().is_file() || !copy.is_file() || copy.canonicalize()? != copy {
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

/// Removes from `tree` all that `changes` deletes or replaces, and from `changes` the overlay's own marks.
/// Parents come first, so that no path in `tree` leads through a link.
fn clear_the_way(changes: &Path, tree: &Path) -> Result<()> {
    // The start of the overlay's own attributes (the kernel's filesystems/overlayfs.rst).
    let private = if rootless::is_real_root() { "trusted.overlay." } else { "user.overlay." };
    for entry in WalkDir::new(changes) {
        let entry = entry?;
        let old = tree.join(entry.path().strip_prefix(changes)?);
        let merges = entry.file_type().is_dir()
            && old.symlink_metadata().is_ok_and(|meta| meta.is_dir())
            && xattr::get(entry.path(), format!("{private}opaque"))?.as_deref() != Some(b"y");
        if !merges {
            remove_any(&old)?;
        }
        // A character device is a whiteout, as scripts can make no other. A socket is dead once its script ends.
        if entry.file_type().is_char_device() || entry.file_type().is_socket() {
            fs::remove_file(entry.path())?;
            continue;
        }
        for name in
            xattr::list(entry.path())?.filter(|name| name.to_string_lossy().starts_with(private))
        {
            xattr::remove(entry.path(), name)?;
        }
    }
    Ok(())
}
