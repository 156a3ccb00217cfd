//! Runs mkfs under fakeroot, which shows it the SELinux labels that the host did not let us set on the files.

use std::fmt::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;

use super::SOURCE;
use crate::host::{Cmd, Sandbox};
use crate::stages::rootfs::Labels;

/// The programs that must be in the same tree as mkfs for this to work.
pub(in crate::stages::disk) const PROGRAMS: [&str; 2] = ["fakeroot", "setfattr"];

/// Returns a command that runs `program` so that it sees the files of `source` with their labels. This writes two files
/// into `work`.
pub(super) fn command(
    labels: &Labels,
    mut sandbox: Sandbox,
    program: &str,
    source: &Path,
    work: &Path,
) -> Result<Cmd> {
    let (mut attributes, mut owners) = (String::new(), String::new());
    for entry in walkdir::WalkDir::new(source) {
        let entry = entry?;
        let (meta, path) =
            (entry.metadata()?, Path::new(SOURCE).join(entry.path().strip_prefix(source)?));
        attributes += &labels.dump(&meta, &path);
        // This is the format that `fakeroot -s` saves. Without it, a file that fakeroot first sees in setfattr would
        // appear to belong to root.
        writeln!(
            owners,
            "dev={:x},ino={},mode={:o},uid={},gid={},nlink={},rdev={}",
            meta.dev(),
            meta.ino(),
            meta.mode(),
            meta.uid(),
            meta.gid(),
            meta.nlink(),
            meta.rdev()
        )?;
    }
    for (name, text) in [("attributes", attributes), ("owners", owners)] {
        fs_err::write(work.join(name), text)?;
        sandbox = sandbox.bind_read_only(work.join(name), format!("/{name}"));
    }
    let script = "setfattr --no-dereference --restore=/attributes && exec \"$@\"";
    let fakeroot = sandbox.command("fakeroot").args(["-i", "/owners", "--unknown-is-real"]);
    Ok(fakeroot.args(["--", "sh", "-c", script, "sh", program]))
}
