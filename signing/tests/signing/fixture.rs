//! A folder in which outside programs make and check files.

use std::fs;

use ksbake_signing::{Certificate, PrivateKey};
use ksbake_test_kit::shell;

pub(crate) const LOADER: &str = "/usr/lib/systemd/boot/efi/systemd-bootx64.efi";
pub(crate) const STUB: &str = "/usr/lib/systemd/boot/efi/linuxx64.efi.stub";

pub(crate) struct Folder(tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Makes a folder that holds an RSA-2048 key in the file `key`.
    pub(crate) fn with_key() -> Self {
        let folder = Self::new();
        folder.shell("openssl genrsa -out key 2048");
        folder
    }

    pub(crate) fn key(&self) -> PrivateKey {
        PrivateKey::parse(&self.read("key"), None).unwrap()
    }

    /// Has `openssl req` write a self-signed certificate to the file `cert`. The `options` name its key and subject.
    pub(crate) fn certificate(&self, options: &str) -> Certificate {
        self.shell(&format!("openssl req -x509 -nodes -out cert {options}"));
        Certificate::parse(&self.read("cert")).unwrap()
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    #[track_caller]
    pub(crate) fn shell(&self, script: &str) -> String {
        shell(self.0.path(), script)
    }
}
