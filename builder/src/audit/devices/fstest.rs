//! Reads file systems with GRUB's own `grub-fstest`. It runs in the sandbox, without privileges and with limits,
//! because the disk may be made to attack it.

use std::fs::Permissions;
use std::ops::Range;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::formats::medium::Medium;
use crate::formats::partition_table::TableEntry;
use crate::host::rootless::is_real_root;
use crate::host::space::free_space;
use crate::host::{Sandbox, find_program, interrupt};
use crate::platform::GRUB_FSTEST;

/// Limits the memory to 2 GiB, the time to a minute, and the output to 512 MiB.
const LIMITS: &str = r#"set -o pipefail; ulimit -v 2097152; timeout 60 "$@" | head -c 512M"#;
const NOBODY: &str = "--userspec=65534:65534";
const CHUNK: u64 = 64 << 10;
/// A copy leaves this much of its file system free.
const RESERVE: u64 = 256 << 20;
/// The limit on the bytes that a copy reads.
const MAX_COPIED: u64 = 64 << 30;

/// Some partitions of a disk, as files that `grub-fstest` can open.
pub(super) struct Partitions {
    files: Vec<PathBuf>,
    /// GRUB's name for the first partition.
    pub(super) device: String,
    /// The private folder that holds the files, if they are copies.
    _folder: Option<TempDir>,
}

impl Partitions {
    /// A raw image is read in place. From any other, the data in `partitions` is copied to sparse temporary files.
    pub(super) fn open(disk: &dyn Medium, partitions: &[&TableEntry]) -> Result<Self> {
        let is_readable = |path: &&Path| {
            !is_real_root()
                || path.metadata().is_ok_and(|meta| meta.permissions().mode() & 0o004 != 0)
        };
        if let Some(path) = disk.plain_file().filter(is_readable) {
            let number = partitions.first().map_or(0, |first| first.number);
            let device = if number == 0 { "loop0".into() } else { format!("loop0,{number}") };
            return Ok(Self { files: vec![path.canonicalize()?], device, _folder: None });
        }
        interrupt::install()?;
        // /tmp is often kept in memory.
        let parent = std::env::var_os("TMPDIR").map_or_else(|| "/var/tmp".into(), PathBuf::from);
        let folder = tempfile::Builder::new()
            .prefix("ksbake-audit-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(&parent)?;
        let room =
            free_space(&parent).map_or(u64::MAX, |free| free.bytes().saturating_sub(RESERVE));
        let mut files = Vec::new();
        for partition in partitions {
            let (start, path) =
                (partition.start.bytes(), folder.path().join(partition.number.to_string()));
            copy(
                disk,
                start..start + partition.size.bytes(),
                &path,
                room / partitions.len() as u64,
            )
            .with_context(|| {
                format!("cannot copy partition {} to {}", partition.number, parent.display())
            })?;
            files.push(path);
        }
        Ok(Self { files, device: "loop0".into(), _folder: Some(folder) })
    }

    /// Runs a command of `grub-fstest`, and returns its output.
    pub(super) fn run(&self, options: &[&str], command: &[&str]) -> Result<Vec<u8>> {
        let program = GRUB_FSTEST.iter().find(|name| find_program(name).is_some());
        let program =
            program.context("grub-fstest is not installed; `ksbake doctor` says how to get it")?;
        let inside: Vec<_> =
            (0..self.files.len()).map(|index| format!("/run/disk{index}")).collect();
        let mut sandbox = Sandbox::with_programs_of("/");
        for (file, inside) in self.files.iter().zip(&inside) {
            sandbox = sandbox.bind_read_only(file, inside);
        }
        let shell = if is_real_root() {
            sandbox.command("chroot").args([NOBODY, "/", "bash"])
        } else {
            sandbox.command("bash")
        };
        shell
            .named(program.as_ref())
            .env("LC_ALL", "C")
            .args(["-c", LIMITS, "bash", program, &format!("--diskcount={}", inside.len())])
            .args(options)
            .args(inside)
            .args(command)
            .output_bytes()
    }
}

/// Copies `range` of the disk to a new sparse file, which may take up `room` bytes.
fn copy(disk: &dyn Medium, range: Range<u64>, path: &Path, room: u64) -> Result<()> {
    let file = std::fs::File::create_new(path)?;
    file.set_permissions(Permissions::from_mode(0o644))?;
    file.set_len(range.end - range.start)?;
    let (mut offset, mut read, mut written) = (range.start, 0, 0);
    loop {
        interrupt::check()?;
        offset = disk.next_data(offset)?;
        if offset >= range.end {
            return Ok(());
        }
        let bytes = disk.read(offset, CHUNK.min(range.end - offset) as usize)?;
        if bytes[..] != [0; CHUNK as usize][..bytes.len()] {
            written += CHUNK;
            ensure!(written <= room, "there is no room; set TMPDIR to another folder");
            file.write_all_at(&bytes, offset - range.start)?;
        }
        (offset, read) = (offset + CHUNK, read + CHUNK);
        ensure!(read <= MAX_COPIED, "it holds more than 64 GiB; convert the image to raw");
    }
}
