//! Encrypts a volume. cryptsetup makes the header; we encrypt what was written, so that free space
//! stays a hole and the host needs no device-mapper.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::device::Device;
use super::tools::Tools;
use crate::formats::SECTOR;
use crate::formats::luks::{CIPHER, Encryptor, KEY_BYTES};
use crate::host::interrupt;
use crate::plan::storage::Luks;

/// No file system has larger blocks.
const BLOCK: u64 = 64 << 10;
/// cryptsetup would ask for up to 1 GiB, by the build host's memory, which a small VM does not have.
const DEFAULT_MEMORY_KIB: u32 = 256 << 10;
const VOLUME: &str = "/volume";

pub(super) fn encrypt(luks: &Luks, plain: &Device, tools: &Tools, work: &Path) -> Result<Device> {
    let file = tempfile::NamedTempFile::new_in(work)?;
    let header = Luks::HEADER.bytes();
    file.as_file().set_len(header + plain.size())?;
    let key = format(luks, file.path(), tools)?;
    let mut encryptor = Encryptor::new(&key)?;

    let mut clear = vec![0; BLOCK as usize];
    for start in plain.used_blocks(BLOCK).into_iter().map(|block| block * BLOCK) {
        interrupt::check()?;
        let clear = &mut clear[..BLOCK.min(plain.size() - start) as usize];
        plain.read_at(start, clear)?;
        file.as_file().write_all_at(&encryptor.encrypt(start, clear)?, header + start)?;
    }
    Ok(Device::from_file(file.into_file(), &[])?)
}

/// Whether `folder` keeps zeros that are written. Inside LUKS they differ from a hole, which reads as noise.
pub(super) fn keeps_zeros(folder: &Path) -> Result<bool> {
    let file: File = tempfile::tempfile_in(folder)?;
    file.write_all_at(&vec![0; 1 << 20], 0)?;
    file.sync_all()?;
    Ok(!Device::from_file(file, &[])?.used_blocks(BLOCK).is_empty())
}

/// Writes the header, and returns the volume key.
fn format(luks: &Luks, file: &Path, tools: &Tools) -> Result<Vec<u8>> {
    let tool = tools.newest("cryptsetup", &[])?;
    let sandbox = tool.sandbox().bind(file, VOLUME);
    let command = |action| {
        let command = sandbox.command(tool.program).args([action, "--batch-mode", "--key-file=-"]);
        command.arg(VOLUME).stdin(luks.passphrase.expose())
    };
    let pbkdf = &luks.pbkdf;
    let is_argon = luks.version == 2 && pbkdf.kind.as_deref() != Some("pbkdf2");
    let memory = pbkdf.memory_kib.or(is_argon.then_some(DEFAULT_MEMORY_KIB));
    command("luksFormat")
        .args([format!("--type=luks{}", luks.version), format!("--uuid={}", luks.uuid)])
        .args([format!("--cipher={CIPHER}"), format!("--key-size={}", KEY_BYTES * 8)])
        .arg(format!("--offset={}", Luks::HEADER.bytes() / SECTOR))
        // cryptsetup fills the key slots' area with noise, so its usual 16 MiB would all be in the download.
        .args(if luks.version == 2 {
            &["--sector-size=512", "--luks2-keyslots-size=4M"][..]
        } else {
            &[]
        })
        .args(pbkdf.kind.as_ref().map(|kind| format!("--pbkdf={kind}")))
        .args(memory.map(|kib| format!("--pbkdf-memory={kib}")))
        .args(pbkdf.time_ms.map(|time| format!("--iter-time={time}")))
        .args(pbkdf.iterations.map(|count| format!("--pbkdf-force-iterations={count}")))
        .run()?;

    // Every version knows the option by this, its older name.
    let dump = command("luksDump").arg("--dump-master-key").output()?;
    let (_, digits) = dump.rsplit_once("dump:").context("cryptsetup showed no volume key")?;
    let key = hex::decode(digits.split_whitespace().collect::<String>()).unwrap_or_default();
    ensure!(key.len() == KEY_BYTES, "cryptsetup showed the volume key in an unknown form");
    Ok(key)
}
