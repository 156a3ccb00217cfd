//! Decides whether an import gives the machine a volume key of its own, and keeps its recovery key.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_kickstarts::Secret;

use crate::audit::Contents;
use crate::cli::input;
use crate::error::{OrBadInput, bad_input};
use crate::formats::esp::PUBLIC_PASSPHRASE;
use crate::host::ui;
use crate::keys::write_new;

#[derive(clap::Args)]
#[group(id = "encryption")]
pub(super) struct Args {
    /// Give an encrypted root a key of its own, which the VM's TPM unlocks, and a recovery key. This implies --strict
    /// [default: if the image has the public passphrase]
    #[arg(long)]
    encrypt: bool,
    /// Leave the VM with the image's key and passphrase
    #[arg(long, conflicts_with_all = ["encrypt", "passphrase_file", "recovery_key_file"])]
    no_encrypt: bool,
    /// A file with the image's LUKS passphrase. This implies --encrypt [default: the public one]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// Write the recovery key to this new file, or with - to standard output [default: NAME.recovery]
    #[arg(long, value_name = "FILE")]
    recovery_key_file: Option<PathBuf>,
}

impl Args {
    /// Returns the image's passphrase, if the machine gets a key of its own. Fails if the options do not suit the image.
    pub(super) fn passphrase(&self, image: &Path, contents: &Contents) -> Result<Option<Secret>> {
        let image = image.display();
        let is_asked =
            self.encrypt || self.passphrase_file.is_some() || self.recovery_key_file.is_some();
        let is_public = contents
            .description
            .is_some_and(|description| description.public_passphrase != Some(false));
        if self.no_encrypt || !(is_asked || (contents.has_encrypted_root && is_public)) {
            Ok(None)
        } else if contents.description.is_none() {
            Err(bad_input!(
                "--encrypt needs an image that this release of ksbake has built, and {image} is not one"
            ))
        } else if !contents.has_encrypted_root {
            Err(bad_input!(
                "--encrypt needs an image whose root is in LUKS, and that of {image} is not; \
                 build debian-server-encrypted or fedora-server-encrypted"
            ))
        } else if let Some(file) = &self.passphrase_file {
            input::passphrase(file).map(Some).map_err(|message| bad_input!("{message}"))
        } else if is_public {
            Ok(Some(Secret::new(PUBLIC_PASSPHRASE)))
        } else {
            Err(bad_input!("{image} has a passphrase of its own; give it with --passphrase-file"))
        }
    }

    /// The file for the recovery key of the VM `name`, or `None` for standard output.
    fn file(&self, name: &str) -> Option<PathBuf> {
        let file =
            self.recovery_key_file.clone().unwrap_or_else(|| format!("{name}.recovery").into());
        (file != Path::new("-")).then_some(file)
    }

    /// Checks, before any work is done, that the recovery key's file can be created.
    pub(super) fn check_file(&self, name: &str) -> Result<()> {
        let Some(file) = self.file(name) else { return Ok(()) };
        let (shown, remedy) = (file.display(), "name another with --recovery-key-file");
        if file.symlink_metadata().is_ok() {
            return Err(bad_input!(
                "{shown} exists, and a key is never overwritten; move it away, or {remedy}"
            ));
        }
        let trial = tempfile::tempfile_in(std::path::absolute(&file)?.with_file_name(""));
        trial.map(drop).with_context(|| format!("cannot create {shown}; {remedy}")).or_bad_input()
    }

    pub(super) fn keep_recovery_key(&self, name: &str, key: &Secret) -> Result<()> {
        let Some(file) = self.file(name) else {
            ui::say("Keep this recovery key away from the VM's disk. It is not shown again.");
            return ui::print(&format!("{}\n", key.expose()));
        };
        // The key is written without a newline, so that cryptsetup can use the file as a key file.
        write_new(&file, key.expose().as_bytes(), 0o600)?;
        ui::say(&format!(
            "The recovery key is in {}. Keep it away from the VM's disk.",
            file.display()
        ));
        Ok(())
    }
}
