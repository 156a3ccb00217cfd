//! `ksbake uki build`: assembles and signs a UKI, from ukify's options and its configuration file.

use std::path::{Path, PathBuf};

use anyhow::Result;
use ksbake_signing::authenticode;
use ksbake_uki::pe::Pe;

use super::config;
use super::left_out::LeftOut;
use super::measure::{self, Style};
use super::parts::{InnerKeys, Parts};
use super::pcr::PcrArgs;
use crate::cli::options::UnlockArgs;
use crate::error::bad_input;
use crate::host::files::{check_not_an_input, write_atomically};
use crate::host::ui;
use crate::keys::KeyFiles;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where to write the UKI [default: the kernel's name with .efi, or with .unsigned.efi]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Take the options that are not given from this file [default: ukify.conf, where ukify looks for it]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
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
    sign_profile: Vec<String>,
    /// Print the predicted PCR 11 of each profile
    #[arg(long, overrides_with = "no_measure")]
    measure: bool,
    #[arg(long, hide = true, overrides_with = "measure")]
    no_measure: bool,
    /// How --measure prints
    #[arg(long, value_name = "STYLE", default_value = "off")]
    json: Style,
    #[command(flatten)]
    pub(super) pcr: PcrArgs,
    #[command(flatten)]
    unlock: UnlockArgs,
    #[command(flatten)]
    pub(super) parts: Parts,
    #[command(flatten)]
    left_out: LeftOut,
}

pub(super) fn run(mut args: Args) -> Result<()> {
    args.left_out.check()?;
    let config = args.config.clone();
    config::apply(config.as_deref(), &mut args)?;
    if args.pcr_private_key.is_empty() && !args.sign_profile.is_empty() {
        ui::warn("--sign-profile does nothing without --pcr-private-key");
    }
    if args.pcr_private_key.is_empty()
        && !args.measure
        && !(args.pcr.phases.is_empty() && args.pcr.pcr_banks.is_empty())
    {
        ui::warn("PCR banks and phases do nothing without --pcr-private-key or --measure");
    }
    args.pcr.warn_of_unreached_phases();
    // One configuration often serves both UKIs and add-ons.
    if args.parts.linux.is_none() && !args.pcr_private_key.is_empty() {
        ui::warn("without --linux there is nothing for a PCR key to sign, so it is not used");
        (args.pcr_private_key, args.parts.pcr_public_key) = (Vec::new(), Vec::new());
    }

    let files = args.key_files()?;
    let output = args.output(files.is_some())?;
    let secrets = [&args.secureboot_private_key, &args.secureboot_certificate, &config];
    check_not_an_input(&output, secrets.into_iter().flatten().chain(&args.pcr_private_key))?;
    let unlock = args.unlock.choice();
    let key = files.map(|files| files.load(&unlock)).transpose()?;
    let signers = args.pcr.policy(&args.pcr_private_key, &args.parts.pcr_public_key, &unlock)?;
    let profiles = if signers.is_some() { &args.sign_profile[..] } else { &[] };
    let keys = InnerKeys {
        kernel: key.as_ref().filter(|_| args.sign_kernel),
        pcr: signers.as_ref(),
        profiles,
    };

    args.parts.assemble(&keys, |image| {
        let mut measurements = String::new();
        if args.measure {
            let mut uki = Vec::new();
            image.write_to(&mut uki)?;
            let pe = Pe::parse(&uki)?;
            for profile in (0..).take_while(|index| pe.profile_section(*index, ".profile").is_ok())
            {
                measurements += &measure::describe(&uki, profile, &args.pcr.choice(), args.json)?;
            }
        }
        write_atomically(&output, |out| match &key {
            Some(key) => Ok(authenticode::sign_image(image, key, out)?),
            None => Ok(image.write_to(out)?),
        })?;
        ui::print(&measurements)
    })
}

impl Args {
    fn key_files(&self) -> Result<Option<KeyFiles>> {
        match (self.secureboot_private_key.clone(), self.secureboot_certificate.clone()) {
            (Some(key), Some(cert)) => Ok(Some(KeyFiles { key, cert })),
            (None, None) if !self.sign_kernel => Ok(None),
            _ => Err(bad_input!(
                "signing needs both --secureboot-private-key and --secureboot-certificate"
            )),
        }
    }

    fn output(&self, is_signed: bool) -> Result<PathBuf> {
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
