//! Checks a downloaded image, and the files beside it, against the publisher's checksum file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ksbake_signing::{Certificate, VariableStore};

use crate::error::OrBadInput;
use crate::firmware::StoreFile;
use crate::formats::checksum;
use crate::host::files::read_input;
use crate::host::{cache, gpg, ui};
use crate::vm::Subject;

pub(super) struct Download<'a> {
    pub(super) image: &'a Path,
    /// The option that names the image's certificate, and its value.
    pub(super) cert: (&'static str, Option<&'a Path>),
    /// The gpg key that must have signed the checksum file.
    pub(super) signed_by: Option<&'a str>,
}

impl Download<'_> {
    /// Verifies the image, and says by which file.
    pub(super) fn verify_image(&self) -> Result<()> {
        let image = self.image.display();
        ui::note(match self.verify(self.image)? {
            Some(list) if self.signed_by.is_some() => {
                format!("{image} matches {}, whose signature is good", list.display())
            }
            Some(list) => format!("{image} matches {}", list.display()),
            None => format!("no checksum file beside {image} lists it"),
        });
        Ok(())
    }

    /// Verifies `file`, and returns the path of the checksum file that lists it, if one does.
    pub(super) fn verify(&self, file: &Path) -> Result<Option<PathBuf>> {
        verify(file, self.signed_by)
    }

    /// Returns the variables beside the image, which may vouch for a shim that Microsoft has not signed. They count only
    /// if they are as trustworthy as the certificate: both lie beside the image, or the publisher has signed them.
    pub(super) fn variables(&self) -> Option<VariableStore> {
        let path = Subject::of_image(self.image).vars;
        let counts = self.cert.1.is_none() || self.signed_by.is_some();
        let is_intact = counts && self.verify(&path).is_ok();
        Some(StoreFile::load(is_intact.then_some(&path)?).ok()?.store)
    }

    /// Returns the image's certificate: the one that the user names, or the one beside the image, or the one on its ESP.
    pub(super) fn certificate(&self, on_esp: Option<Vec<u8>>) -> Result<Option<Certificate>> {
        let (option, named) = self.cert;
        let next_to_image =
            Some(Subject::of_image(self.image).certificate).filter(|path| path.exists());
        if let Some(file) = &next_to_image.as_ref().filter(|_| named.is_none()) {
            self.verify(file)?;
        }
        let file = named.or(next_to_image.as_deref());
        if file.is_none() && on_esp.is_some() && self.signed_by.is_none() {
            ui::warn(format!(
                "the certificate comes from the image itself, so it cannot show that the image is unaltered; \
                 compare its fingerprint with the publisher's, or give {option} or --signed-by",
            ));
        }
        let Some(bytes) = file.map(read_input).transpose()?.or(on_esp) else { return Ok(None) };
        let certificate = Certificate::parse(&bytes)
            .with_context(|| format!("the certificate of {}", file.unwrap_or(self.image).display()))
            .or_bad_input()?;
        Ok(Some(certificate))
    }
}

/// Checks `file` against every checksum file in its folder that lists it, and returns the path of one of them. A
/// checksum file that is named after `file` must list it. With `signer`, at least one must list it in text that this
/// gpg key has signed.
fn verify(file: &Path, signer: Option<&str>) -> Result<Option<PathBuf>> {
    let folder =
        file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let own = format!("{}-CHECKSUM", file.file_stem().unwrap_or_default().to_string_lossy());
    let mut used = None;
    for entry in fs_err::read_dir(folder)?
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().ends_with("CHECKSUM"))
    {
        let list = entry.path();
        let text = std::fs::read_to_string(&list)
            .with_context(|| format!("cannot read {}", list.display()))?;
        let text = match signer {
            Some(signer) if checksum::digest_of(&text, &name).is_some() => {
                gpg::signed_text(&list, signer)?
            }
            _ => text,
        };
        let Some(digest) = checksum::digest_of(&text, &name) else {
            ensure!(
                entry.file_name() != *own,
                "{} does not list {}; download both again",
                list.display(),
                file.display()
            );
            continue;
        };
        ensure!(
            cache::file_digest(file)?.eq_ignore_ascii_case(digest),
            "{} does not match {}; download it again",
            file.display(),
            list.display()
        );
        used = Some(list);
    }
    ensure!(
        signer.is_none() || used.is_some(),
        "no signed checksum file beside {} lists it; download the publisher's, which ends in CHECKSUM",
        file.display()
    );
    Ok(used)
}
