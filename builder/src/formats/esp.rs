//! The names and files of ksbake's own on an image's EFI system partition.

use serde::{Deserialize, Serialize};

/// The build key's certificate. It lies at the top of the ESP, where an admin finds it at once in MokManager.
pub(crate) const CERTIFICATE: &str = "ksbake.cer";
/// The folder of shim and systemd-boot, to which no package writes.
pub(crate) const OWN_FOLDER: &str = "/EFI/ksbake";
/// The pattern that matches systemd-boot's entries for the UKIs that a machine has built.
pub(crate) const OWN_ENTRIES: &str = "*.local-*";

/// What the ESP tells an importer about the image. Images of the first release have none.
#[derive(Serialize, Deserialize)]
pub(crate) struct Description {
    pub(crate) format: u32,
    /// Whether the first boot asks for a LUKS passphrase.
    pub(crate) encrypted: bool,
}

impl Description {
    pub(crate) const PATH: &str = "/EFI/ksbake/image.json";
    pub(crate) const FORMAT: u32 = 1;
}
