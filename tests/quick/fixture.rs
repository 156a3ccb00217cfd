//! A folder to run commands in, with small EFI programs for them to work on.

use std::path::PathBuf;

pub(crate) use crate::support::efi::*;
use crate::support::{self, Run};

pub(crate) const HOST_STUB: &str = "/usr/lib/systemd/boot/efi/linuxx64.efi.stub";

/// A temporary folder that holds `stub` and `linux`. Its methods split command lines at spaces.
pub(crate) struct Folder(pub(crate) tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("stub", stub());
        folder.write("linux", kernel());
        folder
    }

    /// Makes a folder that also holds `NAME.key` and `NAME.crt` for each name.
    pub(crate) fn with_keys(names: &[&str]) -> Self {
        let folder = Self::new();
        for name in names {
            folder
                .ksbake(&format!("key new --key {name}.key --cert {name}.crt --common-name {name}"))
                .exits(0);
        }
        folder
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub(crate) fn ksbake(&self, line: &str) -> Run {
        support::ksbake(self.0.path(), line.split(' '))
    }

    #[track_caller]
    pub(crate) fn shell(&self, script: &str) -> String {
        support::shell(self.0.path(), script)
    }

    pub(crate) fn tool(&self, line: &str) -> Run {
        let (program, arguments) = line.split_once(' ').unwrap();
        support::tool(self.0.path(), program, arguments.split(' '))
    }
}
