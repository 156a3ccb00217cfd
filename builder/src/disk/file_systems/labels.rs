//! Where the host does not let us give files SELinux labels, mkfs runs under fakeroot, which shows it those.

use std::collections::HashMap;
use std::fmt::Write;
use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;

use super::SOURCE;
use crate::host::selinux::ATTRIBUTE as LABEL;
use crate::host::{Cmd, Sandbox};

/// What mkfs's tree must have beside it.
pub(in crate::disk) const PROGRAMS: [&str; 2] = ["fakeroot", "setfattr"];

/// The extended attributes of each file, by device and inode, as the lines that `getfattr --dump` would print.
#[derive(Clone, Default)]
pub(crate) struct Labels(HashMap<(u64, u64), String>);

fn inode(meta: &Metadata) -> (u64, u64) {
    (meta.dev(), meta.ino())
}

impl Labels {
    /// Notes the label of `file`, and takes over its other attributes.
    pub(crate) fn add(&mut self, file: &Path, label: &[u8]) -> Result<()> {
        let lines = self.0.entry(inode(&file.symlink_metadata()?)).or_default();
        let (own, others): (Vec<_>, Vec<_>) = xattr::list(file)?.partition(|name| name == LABEL);
        // fakeroot lists the last first. In this order, mkfs writes the same bytes as it does for root.
        let earlier = lines.split_once('\n').map_or("", |(_, others)| others);
        *lines = format!("{LABEL}=0x{}\n{earlier}", hex::encode(label));
        for name in others.iter().rev() {
            let value = xattr::get(file, name)?.unwrap_or_default();
            writeln!(lines, "{}=0x{}", escape(name.as_bytes()), hex::encode(value))?;
            // fakeroot 2 lists only the real attributes of a file that has any.
            if own.is_empty() {
                xattr::remove(file, name)?;
            }
        }
        Ok(())
    }

    /// Gives the folder `to` those of the folder `from`.
    pub(super) fn copy(&mut self, from: &Path, to: &Path) -> Result<()> {
        if let Some(lines) = self.0.get(&inode(&from.metadata()?)).cloned() {
            self.0.insert(inode(&to.metadata()?), lines);
        }
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A command for `program` that sees the files of `source` labelled. It writes two files into `work`.
    pub(super) fn command(
        &self,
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
            let lines = self.0.get(&inode(&meta)).map_or("", String::as_str);
            writeln!(attributes, "# file: {}\n{lines}", escape(path.as_os_str().as_bytes()))?;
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
}

fn escape(bytes: &[u8]) -> String {
    let one = |byte: &u8| match byte {
        b'!'..=b'~' if !b"\\=".contains(byte) => char::from(*byte).into(),
        _ => format!("\\{byte:03o}"),
    };
    bytes.iter().map(one).collect()
}
