//! Reads the facts about an image that an import needs.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::with_volumes;
use crate::formats::esp::{self, Description};
use crate::size::Size;

pub(crate) struct Contents {
    #[cfg_attr(not(feature = "libvirt"), expect(dead_code, reason = "only an import reads it"))]
    pub(crate) size: Size,
    /// Whether ksbake built the image, which then has the first-boot services.
    pub(crate) is_built_by_ksbake: bool,
    pub(crate) certificate: Option<Vec<u8>>,
    pub(crate) description: Option<Description>,
}

impl Contents {
    /// Reads `image`. Without `follow_backing`, an image that has a backing file is an error, because it could name any
    /// file on the VM's host.
    pub(crate) fn of(image: &Path, follow_backing: bool) -> Result<Self> {
        with_volumes(image, follow_backing, |disk, volumes| {
            let mut contents = Self {
                size: Size::from_bytes(disk.size()),
                is_built_by_ksbake: false,
                certificate: None,
                description: None,
            };
            for volume in volumes {
                if let Some(certificate) = volume.read(esp::CERTIFICATE)? {
                    (contents.certificate, contents.is_built_by_ksbake) =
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
