//! Encrypts a volume. cryptsetup makes the header; we encrypt what was written, so that free space
//! stays a hole and the host needs no device-mapper.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use fs_err::File;
use fs_err::os::unix::fs::FileExt;

use super::device::Device;
use super::tools::Tools;
use crate::formats::SECTOR;
use crate::formats::luks::{CIPHER, Encryptor, HEADER, KEY_BYTES};
use crate::host::interrupt;
use crate::plan::storage::Luks;

/// The unit in which data is encrypted. No file system has larger blocks.
const BLOCK: u64 = 64 << 10;
/// The default memory cost of Argon2. cryptsetup would choose up to 1 GiB, depending on the build host's memory, and a
/// small VM does not have that much.
const DEFAULT_MEMORY_KIB: u32 = 256 << 10;
const VOLUME: &str = "/volume";

pub(super) fn encrypt(luks: &Luks, plain: &Device, tools: &Tools, work: &Path) -> Result<Device> {
    let (file, path) = tempfile::NamedTempFile::new_in(work)?.into_parts();
    let file = File::from_parts(file, path.to_path_buf());
    let header = HEADER.bytes();
    file.set_len(header + plain.size())?;
    let key = format(luks, &path, tools)?;
    let mut encryptor = Encryptor::new(&key)?;

    let mut clear = vec![0; BLOCK as usize];
    for start in plain.used_blocks(BLOCK).into_iter().map(|block| block * BLOCK) {
        interrupt::check()?;
        let clear = &mut clear[..BLOCK.min(plain.size() - start) as usize];
        plain.read_at(start, clear)?;
        file.write_all_at(&encryptor.encrypt(start, clear)?, header + start)?;
    }
    Ok(Device::from_file(file.into_file(), &[])?)
}

/// Whether the file system of `folder` stores written zeros as data, and does not turn them into holes. Inside LUKS the
/// two differ, as a hole reads as noise.
pub(super) fn keeps_zeros(folder: &Path) -> Result<bool> {
    let probe = || -> std::io::Result<bool> {
        let mut file = tempfile::tempfile_in(folder)?;
        file.write_all(&vec![0; 1 << 20])?;
        file.sync_all()?;
        Ok(!Device::from_file(file, &[])?.used_blocks(BLOCK).is_empty())
    };
    probe().with_context(|| format!("cannot write a file in {}", folder.display()))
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
        .arg(format!("--offset={}", HEADER.bytes() / SECTOR))
        // cryptsetup fills the key slot area with random data, so all of its usual 16 MiB would add to the image's
        // size.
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

    // This is the option's older name, which every version of cryptsetup knows.
    let dump = command("luksDump").arg("--dump-master-key").output()?;
    let (_, digits) = dump.rsplit_once("dump:").context("cryptsetup showed no volume key")?;
    let key = hex::decode(digits.split_whitespace().collect::<String>()).unwrap_or_default();
    ensure!(key.len() == KEY_BYTES, "cryptsetup showed the volume key in an unknown form");
    Ok(key)
}
