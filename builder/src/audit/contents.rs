//! What an importer must know of an image.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::with_volumes;
use crate::formats::esp::{self, Description};
use crate::size::Size;

pub(crate) struct Contents {
    #[cfg_attr(not(feature = "libvirt"), expect(dead_code, reason = "only an import reads it"))]
    pub(crate) size: Size,
    /// Whether ksbake built it, so that it has the services of the first boot.
    pub(crate) is_ours: bool,
    pub(crate) certificate: Option<Vec<u8>>,
    pub(crate) description: Option<Description>,
}

impl Contents {
    /// Without `follow_backing`, it fails for an image that names another file, which could be any of the VM's host.
    pub(crate) fn of(image: &Path, follow_backing: bool) -> Result<Self> {
        with_volumes(image, follow_backing, |disk, volumes| {
            let mut contents = Self {
                size: Size::from_bytes(disk.size()),
                is_ours: false,
                certificate: None,
                description: None,
            };
            for volume in volumes {
                if let Some(certificate) = volume.read(esp::CERTIFICATE)? {
                    (contents.certificate, contents.is_ours) =
                        (Some(certificate), volume.has(esp::OWN_FOLDER)?);
                }
                if let Some(text) = volume.read(Description::PATH)? {
                    let description: Description = serde_json::from_slice(&text)
                        .with_context(|| format!("its {} is damaged", Description::PATH))?;
                    ensure!(
                        description.format <= Description::FORMAT,
                        "it is from a later ksbake; use that one"
                    );
                    contents.description = Some(description);
                }
            }
            Ok(contents)
        })
    }
}
