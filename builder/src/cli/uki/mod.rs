//! `ksbake uki`: assembles, inspects and measures unified kernel images.

mod inspect;
mod measure;
mod parts;

use std::path::PathBuf;

use anyhow::{Context, Result};
use ksbake_signing::authenticode;
use ksbake_uki::pe::Pe;

use self::parts::Parts;
use super::options::{PcrArgs, UnlockArgs};
use crate::error::{OrBadInput, bad_input};
use crate::host::files::{check_not_an_input, read_input, write_atomically};
use crate::keys::KeyFiles;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Join a stub, a kernel, initrds and a command line into one EFI program, and sign it if given a key
    Build(Box<BuildArgs>),
    /// Show the size, digest and text of each section
    Inspect(inspect::Args),
    /// Write one section to a file
    Extract(ExtractArgs),
    /// Predict the TPM's PCR 11
    Measure(Box<measure::Args>),
}

#[derive(clap::Args)]
struct BuildArgs {
    /// Where to write the UKI
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Sign with this RSA private key: a PEM or DER file, or a pkcs11: URI
    #[arg(long, value_name = "KEY", requires = "secureboot_certificate")]
    secureboot_private_key: Option<PathBuf>,
    /// The key's certificate: a PEM or DER file, or a pkcs11: URI
    #[arg(long, value_name = "CERT", requires = "secureboot_private_key")]
    secureboot_certificate: Option<PathBuf>,
    /// Sign the predicted PCR 11 with this RSA private key, into .pcrsig
    #[arg(long, value_name = "KEY", requires = "linux")]
    pcr_private_key: Option<PathBuf>,
    #[command(flatten)]
    pcr: PcrArgs,
    #[command(flatten)]
    unlock: UnlockArgs,
    #[command(flatten)]
    parts: Parts,
}

#[derive(clap::Args)]
struct ExtractArgs {
    /// The UKI
    file: PathBuf,
    /// The section, such as .linux
    section: String,
    /// Where to write it
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Take the section that this profile uses
    #[arg(long, value_name = "N", default_value_t)]
    profile_index: usize,
}

pub(super) fn run(args: Args) -> Result<()> {
    match args.command {
        Command::Build(args) => build(*args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Extract(args) => extract(&args),
        Command::Measure(args) => measure::run(&args),
    }
}

fn build(args: BuildArgs) -> Result<()> {
    let secrets =
        [&args.secureboot_private_key, &args.secureboot_certificate, &args.pcr_private_key];
    check_not_an_input(&args.output, secrets.into_iter().flatten())?;
    let (pcr, unlock) = (args.pcr.choice(), args.unlock.choice());
    if pcr.is_given() && args.pcr_private_key.is_none() {
        return Err(bad_input!("--pcr-banks and --phases need --pcr-private-key"));
    }
    let files = args.secureboot_private_key.zip(args.secureboot_certificate);
    let key = files.map(|(key, cert)| KeyFiles { key, cert }.load(&unlock)).transpose()?;
    let policy = args.pcr_private_key.map(|key| pcr.policy(&key, &unlock)).transpose()?;
    args.parts.assemble(policy.as_ref(), |image| {
        write_atomically(&args.output, |out| match &key {
            Some(key) => Ok(authenticode::sign_image(image, key, out)?),
            None => Ok(image.write_to(out)?),
        })
    })
}

fn extract(args: &ExtractArgs) -> Result<()> {
    let (bytes, file) = (read_input(&args.file)?, args.file.display());
    let name = format!(".{}", args.section.trim_start_matches('.'));
    let section = Pe::parse(&bytes).and_then(|pe| {
        Ok(pe.profile_section(args.profile_index, &name)?.map(|section| section.data()))
    });
    let data = section.with_context(|| file.to_string()).or_bad_input()?;
    let data =
        data.ok_or_else(|| bad_input!("{file} has no section {name}; `uki inspect` lists them"))?;
    write_atomically(&args.output, |out| Ok(out.write_all(data)?))
}
