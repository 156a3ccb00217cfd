//! `ksbake resign`: signs a finished image with another key.

use std::path::PathBuf;

use anyhow::Result;

use super::delivery::DeliveryArgs;
use super::options::{StrictArgs, WaiveArgs};
use crate::image::Source;
use crate::pipeline::Resign;

#[derive(clap::Args)]
pub(super) struct Args {
    /// An image that ksbake has built, NAME.qcow2. It is not changed
    image: PathBuf,
    #[command(flatten)]
    delivery: DeliveryArgs,
    /// The RSA key for the UKI's PCR policy, if it has one [default: the signing key]
    #[arg(long, value_name = "KEY")]
    pcr_key: Option<PathBuf>,
    #[command(flatten)]
    strict: StrictArgs,
    /// The certificate that the image is signed with now [default: NAME.cer, or else the one on the image's ESP]
    #[arg(long, value_name = "FILE")]
    image_cert: Option<PathBuf>,
    /// Require that the image's checksum file is signed by this gpg key: a file, or a name in your keyring
    #[arg(long, value_name = "KEY")]
    signed_by: Option<String>,
    /// A file with a LUKS passphrase, for the test; repeat it for several [default: that of the shipped kickstarts]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Vec<PathBuf>,
    #[command(flatten)]
    waive: WaiveArgs,
    /// Print one JSON object: the outputs, the stages' times and the test's checks
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let resign = Resign {
        source: Source {
            disk: &args.image,
            cert: ("--image-cert", args.image_cert.as_deref()),
            signed_by: args.signed_by.as_deref(),
            strict: args.strict.choice(),
        },
        key: args.delivery.key.choice(),
        pcr_key: args.pcr_key.as_deref(),
        passphrase_files: &args.passphrase_file,
        waived: &args.waive.names,
    };
    args.delivery.report(args.json, |delivery, result| resign.run(delivery, result))
}
