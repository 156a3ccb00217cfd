//! ext2, ext3 and ext4.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;

use super::{Job, SOURCE, VOLUME};

pub(super) const PROGRAM: &str = "mke2fs";
/// From this version on these are defaults, which EL 9's e2fsck and GRUB 2.06 do not know.
const TOO_NEW: ((u32, u32), &str) = ((1, 47), "^orphan_file,^metadata_csum_seed");
const HONOURS_EPOCH: ((u32, u32), u32) = ((1, 47), 1);

pub(super) fn make(job: &Job, source: &Path, volume: &Path) -> Result<()> {
    let (tool, file_system) = (job.tool(PROGRAM)?, job.file_system);
    let mut mkfs = job.mkfs(&tool, source, volume)?.args(["-t", file_system.kind.name()]);
    // Ours come first, so that the kickstart's win.
    if tool.version >= TOO_NEW.0 {
        mkfs = mkfs.args(["-O", TOO_NEW.1]);
    }
    let mut options = file_system.mkfs_options.clone();
    if job.epoch.is_set() {
        add_extended(&mut options, &format!("hash_seed={}", file_system.uuid));
        if (tool.version, tool.patch) < HONOURS_EPOCH {
            job.epoch.warn_not_reproducible(
                "this mke2fs copies the host's change times; give --tools a tree from ci/tools",
            );
        }
    }
    if job.encrypted {
        // mke2fs must neither count on holes reading as zeros, nor make them in place of zeros.
        mkfs = mkfs.env("UNIX_IO_NOZEROOUT", "1");
        add_extended(&mut options, "nodiscard,lazy_itable_init=1,lazy_journal_init=1");
    }
    mkfs.args(file_system.label.iter().flat_map(|label| ["-L", label]))
        .args(options)
        .args(["-U", &file_system.uuid, "-d", SOURCE, VOLUME])
        .run()?;

    // mke2fs gives the top folder neither the source's owner nor its mode.
    let top = source.metadata()?;
    let fields = [("mode", top.mode()), ("uid", top.uid()), ("gid", top.gid())];
    let requests = fields.map(|(name, value)| format!("set_inode_field / {name} {value}\n"));
    let debugfs = tool.sandbox().bind(volume, VOLUME).command("debugfs");
    debugfs.args(["-w", "-f", "-", VOLUME]).stdin(requests.concat()).run()
}

/// Only the last `-E` counts, so ours join the kickstart's.
fn add_extended(options: &mut Vec<String>, ours: &str) {
    let last = options.iter().rposition(|word| word.starts_with("-E"));
    match last
        .and_then(|at| Some(at + usize::from(options[at] == "-E")).filter(|at| *at < options.len()))
    {
        Some(at) => options[at] += &format!(",{ours}"),
        None => options.extend(["-E", ours].map(String::from)),
    }
}
