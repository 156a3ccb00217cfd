//! `ksbake key`: makes signing keys.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use ksbake_signing::{Error, KeyPair, Signer};

use crate::error::{bad_input, blame_input};
use crate::keys::{BuildKey, DEFAULT_COMMON_NAME, KeyFiles};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make an RSA-2048 key and a self-signed certificate for code signing
    New(NewArgs),
}

#[derive(clap::Args)]
struct NewArgs {
    /// Where to write the private key, in PEM form [default: make the build key]
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Where to write the certificate, in PEM form
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// The name that MokManager and mokutil show for the key
    #[arg(long, value_name = "NAME", default_value = DEFAULT_COMMON_NAME)]
    common_name: String,
}

pub(super) fn run(Args { command: Command::New(args) }: Args) -> Result<()> {
    let pair = KeyPair::generate(&args.common_name).map_err(|error| match error {
        Error::CommonName => blame_input(anyhow::Error::new(error).context("--common-name")),
        _ => error.into(),
    })?;
    let files = match args.key.zip(args.cert) {
        Some((key, cert)) if key == cert => {
            return Err(bad_input!("--key and --cert name the same file; give two names"));
        }
        Some((key, cert)) => {
            let files = KeyFiles { key, cert };
            files.create(&pair)?;
            files
        }
        None => create_build_key(&pair)?,
    };
    let (key, cert) = (files.key.display(), files.cert.display());
    let fingerprint = hex::encode(pair.certificate().sha256());
    Ok(writeln!(std::io::stdout(), "key: {key}\ncertificate: {cert}\nsha256: {fingerprint}")?)
}

fn create_build_key(pair: &KeyPair) -> Result<KeyFiles> {
    let build_key = BuildKey::locate()?;
    if !build_key.create(pair)? {
        return Err(bad_input!(
            "the build key {} exists, and keys are never overwritten; give --key and --cert to make another",
            build_key.files().key.display()
        ));
    }
    Ok(build_key.files())
}
