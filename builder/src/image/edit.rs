//! Changes files on the EFI system partition of a qcow2 image, without mounting it.

use std::path::Path;

use anyhow::{Context, Result};

use super::{Files, Image};
use crate::formats::fat::{self, FileChange};
use crate::host::Cmd;

#[derive(Default)]
pub(crate) struct Changes {
    pub(crate) files: Vec<FileChange>,
    /// The bytes to write directly to the disk, each run with its offset.
    pub(crate) raw: Vec<(u64, Vec<u8>)>,
}

impl Changes {
    /// Applies the changes to `image`, which must be a copy or an overlay. Its partition `number` holds the files.
    pub(crate) fn apply(&self, image: &Path, number: u32) -> Result<()> {
        let opened = Image::open(Files::beside(image), true)?;
        let runs = opened.with_volumes(|volumes| {
            let volume = volumes.iter().find(|volume| volume.partition.number == number);
            fat::edit(&*opened.disk, &volume.context("its ESP is gone")?.partition, &self.files)
        })?;
        // qemu-io's commands have no quoting, so the data files have plain names in the working directory.
        let folder = tempfile::tempdir()?;
        let mut writes = Vec::new();
        for (name, (offset, bytes)) in runs.iter().chain(&self.raw).enumerate() {
            fs_err::write(folder.path().join(name.to_string()), bytes)?;
            writes.extend(["-c".into(), format!("write -q -s {name} {offset} {}", bytes.len())]);
        }
        if writes.is_empty() {
            return Ok(());
        }
        Cmd::new("qemu-io")
            .current_dir(folder.path())
            .args(["-t", "unsafe", "-f", "qcow2"])
            .args(writes)
            .arg(fs_err::canonicalize(image)?)
            .run()
    }
}
