//! Makes a btrfs file system with its subvolumes.

use std::path::Path;

use anyhow::Result;

use super::{Job, SOURCE, VOLUME};

pub(super) const PROGRAM: &str = "mkfs.btrfs";
/// The first mkfs.btrfs that can fill a volume from a folder. Earlier versions cannot make subvolumes from it, and lose
/// the attributes of the top folder.
pub(super) const FILLS_FROM_FOLDER: (u32, u32) = (6, 12);

pub(super) fn make(job: &Job, source: &Path, volume: &Path) -> Result<()> {
    let tool = job.tool(PROGRAM)?;
    let subvolumes = job.file_system.subvolumes.iter().map(|subvolume| subvolume.name.as_str());
    let mkfs = job
        .mkfs(&tool, source, volume)?
        .args(job.options())
        .args(["--uuid", &job.file_system.uuid]);
    if tool.version >= FILLS_FROM_FOLDER {
        let subvolumes = subvolumes.flat_map(|name| ["--subvol", name]);
        return mkfs.args(["--rootdir", SOURCE]).args(subvolumes).arg(VOLUME).run();
    }
    mkfs.arg(VOLUME).run()?;
    job.fill_mounted(source, volume, |top| {
        let sandbox = tool.sandbox().bind(top, VOLUME);
        for name in subvolumes {
            fs_err::create_dir_all(top.join(name).parent().unwrap_or(top))?;
            sandbox
                .command("btrfs")
                .args(["subvolume", "create", &format!("{VOLUME}/{name}")])
                .run()?;
        }
        Ok(())
    })
}
