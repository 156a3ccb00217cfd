//! Splits the tree into one folder for each file system, using bind mounts, and measures what each folder holds.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use walkdir::WalkDir;

use crate::formats::FsKind;
use crate::host::{Mount, Tree, files};
use crate::plan::storage::{FileSystem, Layout};
use crate::size::Size;
use crate::stages::rootfs::Labels;

const BLOCK: u64 = 4096;

#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    /// The size of the files, each rounded up to whole blocks.
    pub(super) data: Size,
    files: u64,
}

pub(in crate::stages::disk) struct Contents {
    /// The folder and the usage of each file system, by its UUID.
    parts: HashMap<String, (PathBuf, Usage)>,
    pub(super) labels: Labels,
    _mounts: Vec<Mount>,
}

impl Contents {
    /// Makes a view of each file system's contents in `folder`. The tree is left unchanged, so its programs can still
    /// run.
    pub(in crate::stages::disk) fn split(
        layout: &Layout,
        tree: &Tree,
        labels: &Labels,
        folder: &Path,
    ) -> Result<Self> {
        let paths = layout.mounts().into_iter().filter_map(|mount| mount.path);
        let mount_points = paths.map(|path| tree.resolve(path)).collect::<Result<Vec<_>>>()?;
        let (mut parts, mut mounts, mut labels) = (HashMap::new(), Vec::new(), labels.clone());
        for (_, file_system) in layout.file_systems() {
            let view = Tree::new(folder.join(&file_system.uuid));
            view.make_dir("/")?;
            let top = (file_system.mount_point.as_ref(), "/");
            let subvolumes = file_system
                .subvolumes
                .iter()
                .map(|subvolume| (subvolume.mount_point.as_ref(), &*subvolume.name));
            for (mount_point, name) in std::iter::once(top).chain(subvolumes) {
                view.make_dir(name)?;
                let Some(mount_point) = mount_point else { continue };
                let (source, target) = (tree.resolve(mount_point)?, view.resolve(name)?);
                mounts.push(Mount::bind(&source, &target)?);
                for inner in children(&source, &mount_points) {
                    let empty = folder.join(format!("empty-{}", mounts.len()));
                    fs_err::create_dir(&empty)?;
                    files::copy_attributes(&source.join(inner), &empty)?;
                    tree.epoch().clamp(&empty)?;
                    labels.copy(&source.join(inner), &empty)?;
                    mounts.push(Mount::bind(&empty, &target.join(inner))?);
                }
            }
            parts.insert(file_system.uuid.clone(), (view.root().to_owned(), measure(view.root())?));
        }
        Ok(Self { parts, labels, _mounts: mounts })
    }

    pub(super) fn of(&self, file_system: &FileSystem) -> Result<(&Path, Usage)> {
        let (folder, usage) = self.parts.get(&file_system.uuid).context("an unplanned volume")?;
        Ok((folder, *usage))
    }

    /// Returns a size that is certainly large enough for `file_system` to hold its contents.
    pub(in crate::stages::disk) fn needs(&self, file_system: &FileSystem) -> Size {
        let Usage { data, files } =
            self.of(file_system).map(|(_, usage)| usage).unwrap_or_default();
        // The overhead has three parts: a percentage for metadata and reserves, the bytes for each inode, and a fixed
        // amount for the log and similar structures.
        let (percent, inode, fixed_mib) = match file_system.kind {
            FsKind::Xfs => (8, 1024, 96),
            FsKind::Ext2 | FsKind::Ext3 | FsKind::Ext4 => (15, 0, 8),
            FsKind::Btrfs => (10, 4096, 200),
            FsKind::Vfat => (2, 0, 2),
            FsKind::Swap => (0, 0, 0),
        };
        let bytes = data.bytes() / 100 * (100 + percent) + files * inode;
        // mke2fs makes one inode for each 16 KiB.
        let for_inodes = if file_system.kind.is_ext() { files * (17 << 10) } else { 0 };
        Size::from_bytes(bytes.max(for_inodes)) + Size::from_mib(fixed_mib)
    }
}

/// Returns the mount points directly below `parent`, relative to it. Those inside another mount point are left out.
fn children<'a>(parent: &Path, all: &'a [PathBuf]) -> Vec<&'a Path> {
    let below = || all.iter().filter(|path| path.starts_with(parent) && *path != parent);
    let nearest =
        below().filter(|path| !below().any(|outer| outer != *path && path.starts_with(outer)));
    nearest.filter_map(|path| path.strip_prefix(parent).ok()).collect()
}

fn measure(folder: &Path) -> Result<Usage> {
    let (mut usage, mut seen) = (Usage::default(), HashSet::new());
    for entry in WalkDir::new(folder) {
        let meta = entry?.metadata()?;
        if seen.insert((meta.dev(), meta.ino())) {
            // Holes take no space, and a short symbolic link is stored in its inode.
            let stored = if meta.blocks() == 0 { 0 } else { meta.len() };
            let sparse = meta.blocks() * 512 < stored / 16;
            let bytes = if sparse { meta.blocks() * 512 } else { stored };
            usage.data += Size::from_bytes(bytes.next_multiple_of(BLOCK));
            usage.files += 1;
        }
    }
    Ok(usage)
}
