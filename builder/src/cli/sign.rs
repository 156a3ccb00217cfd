//! `ksbake sign`: adds an Authenticode signature to an EFI program.

use std::path::PathBuf;

use anyhow::Result;
use ksbake_signing::{Certificate, Error, authenticode};

use super::options::KeyArgs;
use crate::error::blame_input;
use crate::host::files::{read_input, write_atomically};
use crate::host::ui;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The EFI program. Signatures that it has are kept, unless they are broken
    file: PathBuf,
    #[command(flatten)]
    key: KeyArgs,
    /// Where to write the signed program, which may be FILE itself [default: FILE.signed]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let program = read_input(&args.file)?;
    let output = args.output.unwrap_or_else(|| {
        let mut name = args.file.clone().into_os_string();
        name.push(".signed");
        name.into()
    });
    let choice = args.key.choice();
    let key = choice.load()?;
    choice.files()?.protect_from(&output)?;
    for old in authenticode::signatures(&program)
        .unwrap_or_default()
        .iter()
        .filter(|old| old.status().is_broken())
    {
        let signer = old.signer().map(Certificate::subject).unwrap_or_default();
        ui::warn(format!("the signature by {signer} is dropped, because {}", old.status()));
    }
    write_atomically(&output, |out| {
        authenticode::sign(&program, &key, out).map_err(|error| match error {
            Error::Pe(_) | Error::CertificateTable(_) => {
                blame_input(anyhow::Error::new(error).context(args.file.display().to_string()))
            }
            _ => error.into(),
        })
    })
}
