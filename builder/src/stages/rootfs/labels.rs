//! Holds the SELinux labels that the host did not let us set on the files. The disk stage passes them to mkfs.

use std::collections::HashMap;
use std::fmt::Write;
use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;

use crate::host::selinux::ATTRIBUTE as LABEL;

/// The extended attributes of each file, by device and inode, as the lines that `getfattr --dump` would print.
#[derive(Clone, Default)]
pub(crate) struct Labels(HashMap<(u64, u64), String>);

fn inode(meta: &Metadata) -> (u64, u64) {
    (meta.dev(), meta.ino())
}

impl Labels {
    /// Records the label of `file`, and moves the file's other extended attributes into the record.
    pub(super) fn add(&mut self, file: &Path, label: &[u8]) -> Result<()> {
        let lines = self.0.entry(inode(&file.symlink_metadata()?)).or_default();
        let (real_label, others): (Vec<_>, Vec<_>) =
            xattr::list(file)?.partition(|name| name == LABEL);
        // fakeroot lists attributes in reverse. With this order, mkfs writes the same bytes as it does for root.
        let earlier = lines.split_once('\n').map_or("", |(_, others)| others);
        *lines = format!("{LABEL}=0x{}\n{earlier}", hex::encode(label));
        for name in others.iter().rev() {
            let value = xattr::get(file, name)?.unwrap_or_default();
            writeln!(lines, "{}=0x{}", escape(name.as_bytes()), hex::encode(value))?;
            // If a file has any real attributes, fakeroot 2 lists only those, and not the faked ones.
            if real_label.is_empty() {
                xattr::remove(file, name)?;
            }
        }
        Ok(())
    }

    /// Gives the folder `to` the attributes that are recorded for the folder `from`.
    pub(crate) fn copy(&mut self, from: &Path, to: &Path) -> Result<()> {
        if let Some(lines) = self.0.get(&inode(&fs_err::metadata(from)?)).cloned() {
            self.0.insert(inode(&fs_err::metadata(to)?), lines);
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the attributes of `file` in the format of `setfattr --restore`, for a program that sees the file at
    /// `path`.
    pub(crate) fn dump(&self, file: &Metadata, path: &Path) -> String {
        let lines = self.0.get(&inode(file)).map_or("", String::as_str);
        format!("# file: {}\n{lines}\n", escape(path.as_os_str().as_bytes()))
    }
}

fn escape(bytes: &[u8]) -> String {
    let one = |byte: &u8| match byte {
        b'!'..=b'~' if !b"\\=".contains(byte) => char::from(*byte).into(),
        _ => format!("\\{byte:03o}"),
    };
    bytes.iter().map(one).collect()
}
