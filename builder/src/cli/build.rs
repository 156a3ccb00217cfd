//! `ksbake build`: builds an image into the output folder.

use anyhow::Result;

use super::building::{BuildingArgs, Purpose};
use super::delivery::{self, DeliveryArgs, Progress};
use super::input;
use super::options::{Choice, one_of};
use crate::formats::qcow2::Compression;
use crate::stages::rootfs::Withheld;

const COMPRESSIONS: &[Choice<Compression>] = &[
    ("zlib", Compression::Zlib, Some("Read by every QEMU")),
    ("zstd", Compression::Zstd, Some("Faster to write and to read; needs QEMU 5.1")),
    ("none", Compression::None, None),
];

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: input::Args,
    #[command(flatten)]
    options: Options,
    /// Print one JSON object: the outputs, the stages' times and the test's checks
    #[arg(long)]
    json: bool,
}

/// The options that do not change the plan. `check` takes them too.
#[derive(clap::Args)]
#[group(id = "build")]
#[command(next_help_heading = "Building")]
pub(super) struct Options {
    #[command(flatten)]
    delivery: DeliveryArgs,
    /// How the qcow2 file is compressed
    #[arg(long, default_value = "zlib", value_name = "METHOD", value_parser = one_of(COMPRESSIONS))]
    compression: Compression,
    #[command(flatten)]
    building: BuildingArgs,
}

pub(super) fn run(Args { input, options, json }: Args) -> Result<()> {
    delivery::report(json, |progress| build(&input, &options, progress))
}

fn build(input: &input::Args, options: &Options, progress: Progress) -> Result<()> {
    let Options { delivery: args, compression, building } = options;
    args.check_junit_path()?;
    let purpose = Purpose::Output { folder: &args.output, is_tested: !args.no_test };
    let (plan, build, umask) = building.prepare(input, &args.key, purpose, progress.times)?;
    args.try_gpg_key()?;
    let output = args.claim(&plan.name, umask, &[], building.lock.as_deref())?;
    let delivery = args.delivery(plan.target.arch, &progress)?;
    build.run(&plan, *compression, &delivery, output, progress.result)
}

impl Options {
    pub(super) fn withheld(&self) -> Withheld {
        self.building.withheld(&self.delivery.key, Some(&self.delivery.output))
    }
}
