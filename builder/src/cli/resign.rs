//! `ksbake resign`: checks an image and the files that came with it, and has it signed with another key.

use std::path::{Path, PathBuf};

use anyhow::Result;
use ksbake_kickstarts::Secret;
use rustix::fs::Mode;

use super::delivery::{self, DeliveryArgs, Progress};
use super::download::{Download, StrictArgs, Strictness};
use super::input;
use super::options::WaiveArgs;
use crate::audit::Contents;
use crate::error::bad_input;
use crate::formats::esp::PUBLIC_PASSPHRASE;
use crate::host::{interrupt, namespace, ui};
use crate::keys::PcrChoice;
use crate::pipeline::Resign;
use crate::{doctor, vm};

#[derive(clap::Args)]
pub(super) struct Args {
    /// An image that ksbake has built, NAME.qcow2. It is not changed
    image: PathBuf,
    #[command(flatten)]
    delivery: DeliveryArgs,
    /// The RSA key for the UKI's PCR policy, if it has one [default: the signing key]
    #[arg(long, alias = "pcr-private-key", value_name = "KEY")]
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
    delivery::report(args.json, |progress| resign(args, progress))
}

fn resign(args: &Args, progress: Progress) -> Result<()> {
    let (image, options) = (&*args.image, &args.delivery);
    options.check_junit_path()?;
    let name = name_of(image)?;
    let contents = Contents::of(image, false)?;
    let unfit = |cause: &str| bad_input!("{} {cause}", image.display());
    if !contents.is_built_by_ksbake {
        return Err(unfit("was not built by ksbake; `ksbake sign` signs single programs"));
    } else if vm::disk_format(image)? != "qcow2" {
        return Err(unfit("is a raw disk; convert it with `qemu-img convert -c -O qcow2`"));
    }
    if !options.no_test {
        doctor::preflight_test(contents.arch)?;
        // As for `ksbake test`, this must happen while the process has a single thread.
        let _ = namespace::enter();
    }
    interrupt::install()?;

    let download = Download {
        image,
        cert: ("--image-cert", args.image_cert.as_deref()),
        signed_by: args.signed_by.as_deref(),
    };
    let stage = progress.times.start("input");
    download.verify_image()?;
    let old_certificate = download.certificate(contents.certificate.clone())?;
    let records = records(&download, &name)?;
    let Strictness { is_strict, published_variables } =
        download.strictness(&args.strict, &contents, false)?;
    drop(stage);

    options.try_gpg_key()?;
    let key_choice = options.key.choice();
    let pcr_key = args.pcr_key.as_deref();
    let resign = Resign {
        image,
        name: &name,
        old_certificate: old_certificate
            .ok_or_else(|| unfit("has no certificate; give --image-cert"))?,
        published_variables,
        records,
        key: key_choice.load_outside(&options.output)?,
        pcr_policy: pcr_key
            .map(|key| PcrChoice::for_initrd().policy(key, &key_choice.unlock))
            .transpose()?,
        strict: is_strict,
        passphrases: args.passphrases(&contents)?,
        waived: args.waive.names.clone(),
        delivery: options.delivery(contents.arch, &progress)?,
        contents,
    };
    let side_files = vm::Subject::of_image(image);
    let mut inputs = vec![side_files.image, side_files.certificate, side_files.vars];
    inputs.extend(args.image_cert.iter().chain(&args.pcr_key).cloned());
    let umask = rustix::process::umask(Mode::from_raw_mode(0o022));
    resign.run(options.claim(&name, umask, &inputs, None)?, progress.result)
}

impl Args {
    fn passphrases(&self, contents: &Contents) -> Result<Vec<Secret>> {
        if self.passphrase_file.is_empty() && contents.is_encrypted() {
            return Ok(vec![Secret::new(PUBLIC_PASSPHRASE)]);
        }
        input::passphrases(&self.passphrase_file)
    }
}

/// The stem of the image's file name, which the outputs get too.
fn name_of(image: &Path) -> Result<String> {
    let stem = image.file_stem().unwrap_or_default().to_string_lossy();
    input::parse_name(&stem)
        .map_err(|rule| bad_input!("{} cannot name the outputs: {rule}", image.display()))
}

/// Finds and verifies the records of the image's build, such as its lock file.
fn records(download: &Download, name: &str) -> Result<Vec<(&'static str, PathBuf)>> {
    let mut found = Vec::new();
    for suffix in Resign::RECORDS {
        let path = download.image.with_file_name(format!("{name}{suffix}"));
        if path.exists() {
            download.verify(&path)?;
            found.push((suffix, path));
        } else if !suffix.starts_with(".oscap") {
            ui::note(format!("there is no {}, so the outputs lack it too", path.display()));
        }
    }
    Ok(found)
}
