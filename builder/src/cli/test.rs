//! `ksbake test`: runs the smoke test alone, with expectations taken from the guest's own configuration.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use ksbake_kickstarts::Secret;

use super::options::{Choice, WaiveArgs, one_of};
use crate::error::OrBadInput;
use crate::host::ui::{self, Stage, Stream, log};
use crate::host::{files, interrupt, namespace};
use crate::image::{Files, Image, Part};
use crate::keys::read_passphrases;
use crate::platform::Arch;
use crate::vm::{self, DiskBus, Expectations, Firmware, Options};

const FIRMWARES: &[Choice<Firmware>] = &[
    ("uefi", Firmware::Uefi, Some("edk2 with Secure Boot and a TPM")),
    ("bios", Firmware::Bios, Some("SeaBIOS, for x86_64")),
];
const DISK_BUSES: &[Choice<DiskBus>] = &[
    ("virtio-blk", DiskBus::VirtioBlk, None),
    ("virtio-scsi", DiskBus::VirtioScsi, None),
    ("sata", DiskBus::Sata, None),
    ("nvme", DiskBus::Nvme, None),
];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The disk image, NAME.qcow2 or raw. It is not changed
    image: PathBuf,
    /// The firmware to boot with
    #[arg(long, default_value = "uefi", value_parser = one_of(FIRMWARES))]
    firmware: Firmware,
    /// How the disk is attached
    #[arg(long, default_value = "virtio-blk", value_name = "BUS", value_parser = one_of(DISK_BUSES))]
    disk_bus: DiskBus,
    /// The signed UKI that the image should boot [default: NAME.efi]
    #[arg(long, value_name = "FILE")]
    uki: Option<PathBuf>,
    /// The certificate that shim should trust, in DER or PEM [default: NAME.cer]
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// Firmware variables with that certificate enrolled [default: NAME.vars.fd]
    #[arg(long, value_name = "FILE")]
    vars: Option<PathBuf>,
    #[command(flatten)]
    boot: BootArgs,
    #[command(flatten)]
    waive: WaiveArgs,
    /// A script to run as root in the guest, as one more check
    #[arg(long, value_name = "FILE")]
    run: Option<PathBuf>,
    /// Keep the machine's disk changes, variables and TPM in this folder, and go on from those that are there
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Write the checks as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Keep the consoles and the full log in this folder
    #[arg(long, value_name = "DIR")]
    log_dir: Option<PathBuf>,
}

/// The options for booting an image, which `test` and `audit` share.
#[derive(clap::Args)]
pub(super) struct BootArgs {
    /// A file with a LUKS passphrase; repeat it for several
    #[arg(long, value_name = "FILE")]
    passphrase_file: Vec<PathBuf>,
    /// The limit for each boot with its checks [default: 300, emulated 600]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    timeout: Option<u32>,
}

impl BootArgs {
    pub(super) fn passphrases(&self) -> Result<Vec<Secret>> {
        read_passphrases(&self.passphrase_file)
    }

    pub(super) fn timeout(&self) -> Option<Duration> {
        self.timeout.map(|seconds| Duration::from_secs(seconds.into()))
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let files = Files::beside(&args.image)
        .with(Part::Uki, args.uki.as_deref())
        .with(Part::Certificate, args.cert.as_deref())
        .with(Part::Variables, args.vars.as_deref());
    let image = Image::open_to_boot(files)?;
    // What a disk without a sound ESP does in firmware is for the test to show.
    let contents = image.contents().inspect_err(|error| {
        ui::warn(format!("the image is taken to be for {}: {error:#}", Arch::host()))
    });
    let arch = contents.as_ref().map_or(Arch::host(), |contents| contents.arch);
    crate::doctor::preflight_test(arch)?;
    // An ordinary user needs a namespace for the test's own network, and can enter one only while the process has a
    // single thread. If this fails, the checks that need the network report it.
    let _ = namespace::enter();
    interrupt::install()?;
    let expectations = Expectations {
        passphrases: args.boot.passphrases()?,
        waived: args.waive.names,
        may_have_cloud_init: !contents.is_ok_and(|contents| contents.lacks_cloud_init()),
        ..Default::default()
    };
    let options = Options {
        firmware: args.firmware,
        disk_bus: args.disk_bus,
        timeout: args.boot.timeout(),
        state: args.state,
        log_prefix: args.log_dir.map(|folder| open_log(&folder, image.path())).transpose()?,
        script: args.run,
    };
    if let Some(file) = &args.junit {
        files::check_output_path(file)?;
    }

    let report =
        vm::smoke_test(&image.files, arch, &expectations, &options, &Stage::start("smoke test"))?;
    report.publish(Stream::Stdout, args.junit.as_deref())
}

/// Opens the test's log in `folder`, and returns the prefix for the paths of the other logs.
fn open_log(folder: &Path, image: &Path) -> Result<PathBuf> {
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))
        .or_bad_input()?;
    let prefix = folder.join(image.file_stem().unwrap_or_default());
    let mut path = prefix.clone().into_os_string();
    path.push(".test.log");
    log::open(Path::new(&path)).or_bad_input()?;
    Ok(prefix)
}
