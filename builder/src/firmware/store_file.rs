//! A variable store in a file, which is raw, qcow2 as on Fedora, or QEMU's JSON.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use fs_err as fs;
use ksbake_signing::VariableStore;

use crate::error::OrBadInput;
use crate::formats::medium::Medium;
use crate::formats::qcow2::Qcow2;
use crate::host::Cmd;

/// The size limit for a store file. OVMF's largest store has half a mebibyte, the store for aarch64 is padded to 64
/// MiB, and qcow2 adds its tables to that.
pub(crate) const MAX_BYTES: u64 = 128 << 20;

pub(crate) struct StoreFile {
    pub(crate) store: VariableStore,
    /// The file as it was read, if it is qcow2.
    qcow2: Option<Vec<u8>>,
}

impl StoreFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        Self::load(path).with_context(|| format!("cannot use {}", path.display())).or_bad_input()
    }

    /// Like [`Self::read`], but errors neither name the file nor count as bad input. The caller adds that.
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
        require_small(bytes.len() as u64)?;
        Ok(if bytes.starts_with(Qcow2::MAGIC) {
            Self { store: VariableStore::parse(unpack(&bytes)?)?, qcow2: Some(bytes) }
        } else {
            Self { store: VariableStore::parse(bytes)?, qcow2: None }
        })
    }

    /// Returns the file's contents for the current state of `store`. The file keeps its format and its snapshots.
    pub(crate) fn contents(&self) -> Result<Vec<u8>> {
        let raw = self.store.as_bytes();
        let Some(old) = &self.qcow2 else { return Ok(raw.to_vec()) };
        if unpack(old)? == raw {
            return Ok(old.clone());
        }
        let folder = tempfile::tempdir()?;
        let [source, target] = ["raw", "qcow2"].map(|name| folder.path().join(name));
        fs::write(&source, raw)?;
        fs::write(&target, old)?;
        // With -n, qemu-img writes into the existing image and does not create a new one.
        let convert = Cmd::new("qemu-img").args(["convert", "-n", "-f", "raw", "-O", "qcow2"]);
        convert.args([&source, &target]).run()?;
        Ok(fs::read(target)?)
    }
}

fn unpack(qcow2: &[u8]) -> Result<Vec<u8>> {
    let image = Qcow2::new(Box::new(qcow2.to_vec()), |name, _| {
        bail!("it builds on the file {name:?}; merge the two with `qemu-img convert -O qcow2`")
    });
    let image = image.context("its qcow2 format is unusable")?;
    require_small(image.size())?;
    image.read(0, image.size() as usize)
}

fn require_small(bytes: u64) -> Result<()> {
    ensure!(bytes <= MAX_BYTES, "it is larger than any variable store");
    Ok(())
}
