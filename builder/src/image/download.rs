//! An image from someone else. Nothing is taken from it, or from a file beside it, that fails the publisher's checksums.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::{Certificate, VariableStore};

use super::checksums::verify;
use super::{Contents, Files, Image, Part, reading};
use crate::error::OrBadInput;
use crate::firmware::{self, StoreFile};
use crate::host::files::read_text_or_binary;
use crate::host::ui;

/// What the user has said about an image.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub(crate) disk: &'a Path,
    /// The option that names the image's certificate, and its value.
    pub(crate) cert: (&'static str, Option<&'a Path>),
    /// The gpg key that must have signed the checksum file.
    pub(crate) signed_by: Option<&'a str>,
    /// Whether new variables for the image are strict, unless that is left to the image.
    pub(crate) strict: Option<bool>,
}

pub(crate) struct Download<'a> {
    pub(crate) image: Image,
    pub(crate) contents: Contents,
    source: Source<'a>,
}

pub(crate) struct Strictness {
    pub(crate) is_strict: bool,
    /// The variables beside the image, which may vouch for a shim that Microsoft has not signed.
    pub(crate) published_variables: Option<VariableStore>,
}

impl<'a> Download<'a> {
    /// Verifies the disk, says by which file, and opens it.
    pub(crate) fn open(source: Source<'a>) -> Result<Self> {
        reading(source.disk, source.disk.metadata().map_err(Into::into))?;
        let disk = source.disk.display();
        ui::note(match verify(source.disk, source.signed_by)? {
            Some(list) if source.signed_by.is_some() => {
                format!("{disk} matches {}, whose signature is good", list.display())
            }
            Some(list) => format!("{disk} matches {}", list.display()),
            None => format!("no checksum file beside {disk} lists it"),
        });
        let files = Files::beside(source.disk).with(Part::Certificate, source.cert.1);
        let image = Image::open(files, false)?;
        Ok(Self { contents: image.contents()?, image, source })
    }

    /// Returns the path of `part`, if the image has it. Unless the user has named the file, it is verified.
    pub(crate) fn verified(&self, part: Part) -> Result<Option<PathBuf>> {
        let found = self.image.files.find(part)?;
        if let Some(path) = found.as_ref().filter(|_| self.image.files.named(part).is_none()) {
            verify(path, self.source.signed_by)?;
        }
        Ok(found)
    }

    /// Decides whether new variables are strict. By default they are if the caller needs that, if the image says that
    /// it was built for strict variables, or if the variables beside it are strict.
    pub(crate) fn strictness(&self, is_needed: bool) -> Result<Strictness> {
        let Source { strict, cert, signed_by, .. } = self.source;
        if strict == Some(false) {
            return Ok(Strictness { is_strict: false, published_variables: None });
        }
        let path = self.verified(Part::Variables).with_context(|| {
            let path = self.image.files.path(Part::Variables);
            format!("cannot use {} (if you have changed it yourself, move it away)", path.display())
        })?;
        let beside = path.map(|path| StoreFile::read(&path)).transpose()?.map(|file| file.store);
        let was_strict =
            self.contents.description.as_ref().is_some_and(|description| description.strict)
                || (self.contents.is_built_by_ksbake
                    && beside.as_ref().is_some_and(firmware::is_strict));
        // The variables vouch for a shim only if they are as trustworthy as the certificate: both lie beside the image,
        // or the publisher has signed them.
        let are_trusted = cert.1.is_none() || signed_by.is_some();
        Ok(Strictness {
            is_strict: strict.unwrap_or(is_needed || was_strict),
            published_variables: beside.filter(|_| are_trusted),
        })
    }

    /// Returns the image's certificate: the one that the user names, or the one beside the image, or the one on its ESP.
    pub(crate) fn certificate(&self) -> Result<Option<Certificate>> {
        let (file, on_esp) = (self.verified(Part::Certificate)?, self.contents.certificate.clone());
        if file.is_none() && on_esp.is_some() && self.source.signed_by.is_none() {
            ui::warn(format!(
                "the certificate comes from the image itself, so it cannot show that the image is unaltered; \
                 compare its fingerprint with the publisher's, or give {} or --signed-by",
                self.source.cert.0
            ));
        }
        let bytes = file.as_deref().map(read_text_or_binary).transpose()?.or(on_esp);
        let origin = file.as_deref().unwrap_or(self.image.path()).display();
        let parsed = bytes.map(|bytes| Certificate::parse(&bytes)).transpose();
        parsed.with_context(|| format!("the certificate of {origin}")).or_bad_input()
    }
}
