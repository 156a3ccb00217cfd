//! Checks a downloaded image, and the files beside it, against the publisher's checksum file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ksbake_signing::{Certificate, VariableStore};
use sha2::Sha512;

use crate::audit::Contents;
use crate::error::OrBadInput;
use crate::firmware::{self, StoreFile};
use crate::formats::checksum;
use crate::host::files::read_text;
use crate::host::{cache, gpg, ui};
use crate::vm::Subject;

/// A larger file holds no checksums, whatever its name.
const MAX_LIST_BYTES: u64 = 16 << 20;

/// The options that say whether the new firmware variables are strict.
#[derive(clap::Args)]
pub(super) struct StrictArgs {
    /// Let only the image's shim start, and only what enrolled keys have signed [default: as the image was built]
    #[arg(long)]
    strict: bool,
    /// Use ordinary firmware variables, which also start what Microsoft and the distribution have signed
    #[arg(long, conflicts_with = "strict")]
    no_strict: bool,
}

pub(super) struct Strictness {
    pub(super) is_strict: bool,
    /// The variables beside the image, which may vouch for a shim that Microsoft has not signed.
    pub(super) published_variables: Option<VariableStore>,
}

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

    /// Decides whether the new variables are strict. By default they are strict if the caller needs that, if the image
    /// says that it was built for strict variables, or if the variables beside it are strict. `args` overrule that.
    pub(super) fn strictness(
        &self,
        args: &StrictArgs,
        contents: &Contents,
        is_needed: bool,
    ) -> Result<Strictness> {
        let path = Subject::of_image(self.image).vars;
        let mut beside = None;
        if !args.no_strict && path.try_exists()? {
            self.verify(&path).with_context(|| {
                format!(
                    "cannot use {} (if you have changed it yourself, move it away)",
                    path.display()
                )
            })?;
            beside = Some(StoreFile::read(&path)?.store);
        }
        let was_strict = contents.description.is_some_and(|description| description.strict)
            || (contents.is_built_by_ksbake && beside.as_ref().is_some_and(firmware::is_strict));
        // The variables vouch for a shim only if they are as trustworthy as the certificate: both lie beside the image,
        // or the publisher has signed them.
        let are_trusted = self.cert.1.is_none() || self.signed_by.is_some();
        Ok(Strictness {
            is_strict: !args.no_strict && (args.strict || is_needed || was_strict),
            published_variables: beside.filter(|_| are_trusted),
        })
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
        let Some(bytes) = file.map(read_text).transpose()?.or(on_esp) else { return Ok(None) };
        let certificate = Certificate::parse(&bytes)
            .with_context(|| format!("the certificate of {}", file.unwrap_or(self.image).display()))
            .or_bad_input()?;
        Ok(Some(certificate))
    }
}

/// Checks `file` against every checksum file in its folder that lists it, and returns the path of one of them. A
/// checksum file that is named after `file` must list it. With `required_signer`, at least one must list it in text that this
/// gpg key has signed.
fn verify(file: &Path, required_signer: Option<&str>) -> Result<Option<PathBuf>> {
    let folder =
        file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let stem = file.file_stem().unwrap_or_default().to_string_lossy();
    let mut used = None;
    for entry in fs_err::read_dir(folder)? {
        let list = entry?.path();
        let list_name = list.file_name().unwrap_or_default().to_string_lossy();
        if !checksum::is_list(&list_name)
            || !list.metadata().is_ok_and(|meta| meta.is_file() && meta.len() <= MAX_LIST_BYTES)
        {
            continue;
        }
        let mut text = String::from_utf8_lossy(&read_text(&list)?).into_owned();
        ensure!(
            !text.trim().is_empty(),
            "{} is empty; download it again, or remove it",
            list.display()
        );
        // A mirror may add a list of its own, which is checked but vouches for nothing.
        let is_publishers =
            list_name.ends_with("CHECKSUM") || text.contains("-----BEGIN PGP SIGNED MESSAGE-----");
        let signer = required_signer.filter(|_| is_publishers);
        if let Some(signer) = signer.filter(|_| !checksum::digests_of(&text, &name).is_empty()) {
            text = gpg::signed_text(&list, signer)?;
        }
        let mut digests = checksum::digests_of(&text, &name);
        let is_for_one_file = list.file_stem() == file.file_name();
        if is_for_one_file && signer.is_none() {
            digests.extend(checksum::digests_of(&text, ""));
        }
        let (list_shown, file_shown) = (list.display(), file.display());
        if digests.is_empty() {
            let own = ["", ".txt"].map(|end| format!("{stem}-CHECKSUM{end}"));
            let is_own = is_for_one_file || own.iter().any(|own| *own == list_name);
            ensure!(!is_own, "{list_shown} does not list {file_shown}; download both again");
            continue;
        }
        let actual = match digests[0].len() {
            128 => cache::file_digest_by::<Sha512>(file)?,
            _ => cache::file_digest(file)?,
        };
        ensure!(
            digests.iter().any(|digest| actual.eq_ignore_ascii_case(digest)),
            "{file_shown} does not match {list_shown}; download it again"
        );
        if signer == required_signer {
            used = Some(list);
        }
    }
    ensure!(
        required_signer.is_none() || used.is_some(),
        "no signed checksum file beside {} lists it; download the publisher's, which ends in CHECKSUM",
        file.display()
    );
    Ok(used)
}
