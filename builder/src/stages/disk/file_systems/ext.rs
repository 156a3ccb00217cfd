//! Makes an ext2, ext3 or ext4 file system.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;

use super::{Job, SOURCE, VOLUME};

pub(super) const PROGRAM: &str = "mke2fs";
/// The features that EL 9's e2fsck and GRUB 2.06 do not know, and the version of mke2fs that made them defaults.
const TOO_NEW: ((u32, u32), &str) = ((1, 47), "^orphan_file,^metadata_csum_seed");
const HONOURS_EPOCH: ((u32, u32), u32) = ((1, 47), 1);

pub(super) fn make(job: &Job, source: &Path, volume: &Path) -> Result<()> {
    let (tool, file_system) = (job.tool(PROGRAM)?, job.file_system);
    let mut mkfs = job.mkfs(&tool, source, volume)?.args(["-t", file_system.kind.name()]);
    // Our options come first, so that those of the kickstart override them.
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
        // Inside LUKS a hole does not read as zeros, so mke2fs must neither assume that it does nor punch holes in
        // place of writing zeros.
        mkfs = mkfs.env("UNIX_IO_NOZEROOUT", "1");
        add_extended(&mut options, "nodiscard,lazy_itable_init=1,lazy_journal_init=1");
    }
    mkfs.args(file_system.label.iter().flat_map(|label| ["-L", label]))
        .args(options)
        .args(["-U", &file_system.uuid, "-d", SOURCE, VOLUME])
        .run()?;

    // mke2fs does not copy the owner and mode of the source folder to the root folder, so debugfs sets them.
    let top = fs_err::metadata(source)?;
    let fields = [("mode", top.mode()), ("uid", top.uid()), ("gid", top.gid())];
    let requests = fields.map(|(name, value)| format!("set_inode_field / {name} {value}\n"));
    let debugfs = tool.sandbox().bind(volume, VOLUME).command("debugfs");
    debugfs.args(["-w", "-f", "-", VOLUME]).stdin(requests.concat()).run()
}

/// Adds the extended options `ours` to `options`. mke2fs honours only the last `-E`, so they are appended to the
/// kickstart's `-E` if it has one.
fn add_extended(options: &mut Vec<String>, ours: &str) {
    let last = options.iter().rposition(|word| word.starts_with("-E"));
    // The value is either the next word or the rest of this one.
    let value = last.map(|at| if options[at] == "-E" { at + 1 } else { at });
    match value.filter(|at| *at < options.len()) {
        Some(at) => options[at] += &format!(",{ours}"),
        None => options.extend(["-E", ours].map(String::from)),
    }
}
