//! The real programs from which boot chains are generated, and the keys that sign them.

use std::fs;
use std::path::{Path, PathBuf};

use ksbake_signing::{Certificate, KeyPair};

use crate::support::shell;
use crate::workshop::{REPOSITORY, Workshop, make_common};

/// What each of Debian's releases adds: shim 15.8 and 16.1, systemd 252, 257 and 262, GRUB 2.12 and 2.14, and OVMF
/// from 2022, 2025 and 2026.
pub(super) const RELEASES: [(&str, &str); 4] = [
    ("trixie", "shim-signed shim-helpers-amd64-signed systemd-boot-efi grub-efi-amd64-signed ovmf"),
    ("forky", "systemd-boot-efi grub-efi-amd64-signed grub-efi-amd64-bin ovmf-generic"),
    ("bookworm", "systemd-boot-efi ovmf"),
    ("bullseye", "shim-signed shim-helpers-amd64-signed"),
];

/// A file, and the release that it comes from.
pub(super) type Part = (&'static str, Vec<u8>);

pub(super) struct Stock {
    releases: Vec<(&'static str, PathBuf)>,
    pub(super) folder: PathBuf,
    pub(super) payload: Vec<u8>,
    /// The keys that are in MokList, in db, in shim's certificate file, and nowhere.
    pub(super) own: KeyPair,
    pub(super) in_db: KeyPair,
    pub(super) extra: KeyPair,
    pub(super) stranger: KeyPair,
    /// The certificate of the P-256 key `ec.key`.
    pub(super) elliptic: Certificate,
}

impl Stock {
    pub(super) fn fetch(shop: &Workshop, releases: &[(&'static str, &str)]) -> Self {
        let fetch = |&(release, packages): &(&'static str, &str)| {
            let script = format!("{REPOSITORY}/tests/image/model/fetch.sh");
            let make = |folder: &Path| {
                shop.shell(&format!("bash {script:?} {release} {folder:?} {packages}"))
            };
            (release, make_common(&format!("boot-programs-{release}"), make))
        };
        shell(
            &shop.folder,
            &format!(
                "as {REPOSITORY:?}/tests/image/model/payload.s -o payload.o; objcopy -O binary payload.o payload
                openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ec -keyout ec.key -out ec.crt"
            ),
        );
        let key = |name| KeyPair::generate(name).unwrap();
        Self {
            releases: releases.iter().map(fetch).collect(),
            folder: shop.folder.clone(),
            payload: fs::read(shop.folder.join("payload")).unwrap(),
            own: key("own"),
            in_db: key("in db"),
            extra: key("extra"),
            stranger: key("stranger"),
            elliptic: Certificate::parse(shop.read("ec.crt").as_bytes()).unwrap(),
        }
    }

    /// The file at `path` in each release that has it.
    pub(super) fn all(&self, path: &str) -> Vec<Part> {
        let read = |(release, folder): &(&'static str, PathBuf)| {
            Some((*release, fs::read(folder.join(path)).ok()?))
        };
        self.releases.iter().filter_map(read).collect()
    }

    pub(super) fn of(&self, release: &str, path: &str) -> Vec<u8> {
        self.all(path).into_iter().find(|(name, _)| *name == release).unwrap().1
    }
}
