//! `ksbake verify`: checks that an EFI program has a signature that verifies against a certificate.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use ksbake_signing::Certificate;
use ksbake_signing::authenticode::{self, Status};

use crate::error::bad_input;
use crate::host::files::read_input;
use crate::keys::{BuildKey, read_certificates};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The EFI program
    file: PathBuf,
    /// The signer's certificate or one of its issuers, in PEM or DER form [default: the build key's]
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let cert = args.cert.map_or_else(build_certificate, Ok)?;
    let trusted = read_certificates(&cert)?;
    let name = args.file.display();
    // A program too damaged to read has failed verification, like any other altered one.
    let signatures = authenticode::signatures(&read_input(&args.file)?)
        .with_context(|| format!("cannot verify {name}"))?;
    ensure!(!signatures.is_empty(), "{name} is not signed");

    let mut verified = false;
    for (number, signature) in (1..).zip(&signatures) {
        let is_trusted = trusted.iter().any(|certificate| signature.is_trusted_by(certificate));
        let verdict = match signature.status() {
            _ if is_trusted => "verified".into(),
            Status::Intact => "intact, but not trusted by this certificate".into(),
            fault => fault.to_string(),
        };
        let signer = signature.signer().map_or("unknown signer".into(), Certificate::subject);
        writeln!(std::io::stdout(), "signature {number} ({signer}): {verdict}")?;
        verified |= is_trusted;
    }
    ensure!(verified, "no signature of {name} verifies against {}", cert.display());
    Ok(())
}

fn build_certificate() -> Result<PathBuf> {
    Some(BuildKey::locate()?.files().cert)
        .filter(|path| path.exists())
        .ok_or_else(|| bad_input!("there is no build key to verify against; give --cert"))
}
