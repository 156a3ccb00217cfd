//! Makes one file system in a sparse file, and fills it with its contents.

mod btrfs;
mod contents;
mod ext;
mod fat;
mod labels;
mod xfs;

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub(super) use self::contents::Contents;
use super::device::Device;
use super::luks;
use super::tools::{Tool, Tools};
use crate::formats::FsKind;
use crate::host::{Cmd, Epoch, Mount, files};
use crate::plan::storage::FileSystem;
use crate::size::Size;

/// The paths at which mkfs finds the volume and its contents in the sandbox.
const VOLUME: &str = "/volume";
const SOURCE: &str = "/source";
/// The phrases with which mkfs.xfs, mke2fs, mkfs.btrfs, cp and fatfs report that a volume is full.
const FULL: [&str; 4] =
    ["No space left on device", "Could not allocate", "cannot reserve space", "ENOSPC"];

/// The error for contents that do not fit.
#[derive(Debug, thiserror::Error)]
#[error("the volume is full")]
pub(super) struct Full;

/// Returns the program that makes a file system of `kind`, or `None` if ksbake makes it itself.
pub(crate) fn mkfs_program(kind: FsKind) -> Option<&'static str> {
    match kind {
        FsKind::Xfs => Some(xfs::PROGRAM),
        FsKind::Ext2 | FsKind::Ext3 | FsKind::Ext4 => Some(ext::PROGRAM),
        FsKind::Btrfs => Some(btrfs::PROGRAM),
        FsKind::Swap => Some("mkswap"),
        FsKind::Vfat => None,
    }
}

/// Returns the first version of the mkfs for `kind` that can fill a volume without a loop mount, or `None` if no
/// version needs one.
fn fills_from_folder(kind: FsKind) -> Option<(u32, u32)> {
    match kind {
        FsKind::Xfs => Some(xfs::FILLS_FROM_FOLDER),
        FsKind::Btrfs => Some(btrfs::FILLS_FROM_FOLDER),
        _ => None,
    }
}

/// Describes what the host and `--tools` lack to fill a file system of `kind` without a loop mount, or returns `None`
/// if they lack nothing. `fakes_labels` says that the SELinux labels are not on the files, so that mkfs needs helper
/// programs to see them.
pub(crate) fn lack_for_folder_filling(
    kind: FsKind,
    given: Option<&Path>,
    fakes_labels: bool,
) -> Option<String> {
    let program = mkfs_program(kind).filter(|_| kind != FsKind::Swap)?;
    let minimum = fills_from_folder(kind);
    let helpers = if fakes_labels { &labels::PROGRAMS[..] } else { &[] };
    let suffices = minimum.is_none() && !fakes_labels
        || Tools::of_host(given)
            .newest(program, helpers)
            .is_ok_and(|tool| Some(tool.version) >= minimum);
    let version = minimum.map(|(major, minor)| format!(" {major}.{minor} or later"));
    let with_helpers = if fakes_labels { ", with fakeroot and setfattr beside it" } else { "" };
    (!suffices)
        .then(|| format!("{kind} needs {program}{}{with_helpers}", version.unwrap_or_default()))
}

pub(super) struct Job<'a> {
    pub(super) file_system: &'a FileSystem,
    pub(super) size: Size,
    /// Whether the volume lies inside LUKS, where holes read as noise and not as zeros.
    pub(super) encrypted: bool,
    pub(super) epoch: Epoch,
    pub(super) tools: &'a Tools,
    pub(super) work: &'a Path,
    pub(super) contents: &'a Contents,
}

impl Job<'_> {
    pub(super) fn make(&self) -> Result<Device> {
        let (source, usage) = self.contents.of(self.file_system)?;
        ensure!(usage.data <= self.size, Full);
        let (file, path) = tempfile::NamedTempFile::new_in(self.work)?.into_parts();
        let volume: &Path = &path;
        let file = fs_err::File::from_parts(file, volume);
        file.set_len(self.size.bytes())?;
        let made = match self.file_system.kind {
            FsKind::Xfs => xfs::make(self, source, volume),
            FsKind::Ext2 | FsKind::Ext3 | FsKind::Ext4 => ext::make(self, source, volume),
            FsKind::Btrfs => btrfs::make(self, source, volume),
            FsKind::Vfat => fat::make(self.file_system, source, file.file()),
            FsKind::Swap => self.swap(volume),
        };
        made.map_err(|error| self.explain(error))?;
        // mkfs.btrfs enlarges a file that is too small.
        ensure!(file.metadata()?.len() <= self.size.bytes(), Full);
        let zeros = self.needed_zeros(file.file())?;
        Ok(Device::from_file(file.into_file(), zeros.as_slice())?)
    }

    /// Adds the likely cause to `error` if space ran out, distinguishing a full volume from a full disk on the host.
    fn explain(&self, error: anyhow::Error) -> anyhow::Error {
        const NEARLY_FULL: Size = Size::from_mib(16);
        let text = format!("{error:#}");
        if crate::host::space::free_space(self.work).is_some_and(|free| free < NEARLY_FULL) {
            error.context("the cache folder's disk is full; free some space, or give --cache-dir")
        } else if FULL.iter().any(|phrase| text.contains(phrase)) {
            error.context(Full)
        } else {
            error
        }
    }

    /// Returns the range of `volume` that must read as zeros, although it may be a hole in the file.
    fn needed_zeros(&self, volume: &File) -> Result<Option<Range<u64>>> {
        Ok(match self.file_system.kind {
            _ if !self.encrypted => None,
            _ if !luks::keeps_zeros(self.work)? => Some(0..self.size.bytes()),
            FsKind::Xfs => Some(xfs::log(volume)?),
            _ => None,
        })
    }

    fn swap(&self, volume: &Path) -> Result<()> {
        let sandbox = self.tools.newest("mkswap", &[])?.sandbox().bind(volume, VOLUME);
        sandbox
            .command("mkswap")
            .args(self.options())
            .args(["-U", &self.file_system.uuid, VOLUME])
            .run()
    }

    /// Returns the mkfs options for the label, followed by the kickstart's own.
    fn options(&self) -> impl Iterator<Item = &str> {
        let label = self.file_system.label.iter().flat_map(|label| ["-L", label]);
        label.chain(self.file_system.mkfs_options.iter().map(String::as_str))
    }

    /// Finds the newest copy of `program` that can give the files their SELinux labels.
    fn tool(&self, program: &'static str) -> Result<Tool> {
        self.tools
            .newest(program, if self.contents.labels.is_empty() { &[] } else { &labels::PROGRAMS })
    }

    fn mkfs(&self, tool: &Tool, source: &Path, volume: &Path) -> Result<Cmd> {
        let sandbox = tool.sandbox().bind(volume, VOLUME).bind_read_only(source, SOURCE);
        let labels = &self.contents.labels;
        if labels.is_empty() {
            Ok(sandbox.reading_any_label().command(tool.program))
        } else {
            labels::command(labels, sandbox, tool.program, source, self.work)
        }
    }

    /// Fills `volume` through a loop mount, for a mkfs that cannot fill it from a folder. `prepare` is called with the
    /// mount point before the files are copied.
    fn fill_mounted(
        &self,
        source: &Path,
        volume: &Path,
        prepare: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<()> {
        let (folder, kind) = (tempfile::tempdir_in(self.work)?, self.file_system.kind);
        ensure!(
            self.contents.labels.is_empty(),
            "this mkfs cannot give {kind} its SELinux labels; give --tools a tree from ci/tools"
        );
        self.epoch.warn_not_reproducible(&format!(
            "{kind} is filled through a loop mount; give --tools a tree from ci/tools"
        ));
        let mount = Mount::file(volume, kind.name(), folder.path()).with_context(|| {
            format!(
                "this mkfs cannot fill {kind} from a folder, and the host cannot mount it; allow loop \
                 devices, or give --tools a tree with xfsprogs 6.17 and btrfs-progs 6.12"
            )
        })?;
        prepare(folder.path())?;
        files::copy_tree(source, folder.path())?;
        mount.unmount()
    }
}
