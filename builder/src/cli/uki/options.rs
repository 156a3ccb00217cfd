//! The options of `ksbake uki build`, which are those of ukify.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::left_out::LeftOut;
use super::measure::Style;
use super::parts::Parts;
use super::pcr::PcrArgs;
use crate::cli::options::UnlockArgs;
use crate::error::bad_input;
use crate::host::ui;
use crate::keys::KeyFiles;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where to write the UKI [default: the kernel's name with .efi, or with .unsigned.efi]
    #[arg(short, long, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// Take the options that are not given from this file [default: ukify.conf, where ukify looks for it]
    #[arg(short, long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// Sign with this RSA private key: a PEM, DER or PKCS #12 file, or a pkcs11: URI
    #[arg(long, value_name = "KEY")]
    pub(super) secureboot_private_key: Option<PathBuf>,
    /// The key's certificate: a PEM or DER file, or a pkcs11: URI
    #[arg(long, value_name = "CERT")]
    pub(super) secureboot_certificate: Option<PathBuf>,
    /// Sign the kernel inside the UKI too. Anyone can then start it with another initrd
    #[arg(long, overrides_with = "no_sign_kernel")]
    pub(super) sign_kernel: bool,
    /// Leave the kernel as it is, which is the default
    #[arg(long, overrides_with = "sign_kernel")]
    pub(super) no_sign_kernel: bool,
    /// Sign the predicted PCR 11 with this RSA private key, into .pcrsig; may be repeated
    #[arg(long, value_name = "KEY")]
    pub(super) pcr_private_key: Vec<PathBuf>,
    /// Sign PCR 11 only for the profile with this ID; may be repeated
    #[arg(long, value_name = "ID")]
    pub(super) sign_profile: Vec<String>,
    /// Print the predicted PCR 11 of each profile
    #[arg(long, overrides_with = "no_measure")]
    pub(super) measure: bool,
    #[arg(long, hide = true, overrides_with = "measure")]
    pub(super) no_measure: bool,
    /// How --measure prints
    #[arg(long, value_name = "STYLE", default_value = "off")]
    pub(super) json: Style,
    #[command(flatten)]
    pub(super) pcr: PcrArgs,
    #[command(flatten)]
    pub(super) unlock: UnlockArgs,
    #[command(flatten)]
    pub(super) parts: Parts,
    #[command(flatten)]
    pub(super) left_out: LeftOut,
}

impl Args {
    pub(super) fn key_files(&self) -> Result<Option<KeyFiles>> {
        match (self.secureboot_private_key.clone(), self.secureboot_certificate.clone()) {
            (Some(key), Some(cert)) => Ok(Some(KeyFiles { key, cert })),
            (None, None) if !self.sign_kernel => Ok(None),
            _ => Err(bad_input!(
                "signing needs both --secureboot-private-key and --secureboot-certificate"
            )),
        }
    }

    pub(super) fn output(&self, is_signed: bool) -> Result<PathBuf> {
        let by_kernel = || {
            let mut name = self.parts.linux.as_deref().and_then(Path::file_name)?.to_owned();
            name.push(if is_signed { ".efi" } else { ".unsigned.efi" });
            ui::note(format!("the output is {}", name.display()));
            Some(name.into())
        };
        self.output
            .clone()
            .or_else(by_kernel)
            .ok_or_else(|| bad_input!("without --linux, give --output"))
    }
}
