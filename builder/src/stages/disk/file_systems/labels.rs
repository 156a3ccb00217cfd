//! Where the host does not let us give files SELinux labels, mkfs runs under fakeroot, which shows it those.

use std::fmt::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;

use super::SOURCE;
use crate::host::{Cmd, Sandbox};
use crate::stages::rootfs::Labels;

/// What mkfs's tree must have beside it.
pub(in crate::stages::disk) const PROGRAMS: [&str; 2] = ["fakeroot", "setfattr"];

/// A command for `program` that sees the files of `source` labelled. It writes two files into `work`.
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
        // As `fakeroot -s` saves it. A file that fakeroot first meets in setfattr would become root's.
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
        std::fs::write(work.join(name), text)?;
        sandbox = sandbox.bind_read_only(work.join(name), format!("/{name}"));
    }
    let script = "setfattr --no-dereference --restore=/attributes && exec \"$@\"";
    let fakeroot = sandbox.command("fakeroot").args(["-i", "/owners", "--unknown-is-real"]);
    Ok(fakeroot.args(["--", "sh", "-c", script, "sh", program]))
}
