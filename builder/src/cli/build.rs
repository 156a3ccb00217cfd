//! `ksbake build`: builds an image into the output folder.

use std::path::PathBuf;

use anyhow::Result;

use super::delivery::DeliveryArgs;
use super::input;
use super::options::{CacheArgs, Choice, KeyArgs, one_of};
use crate::formats::qcow2::Compression;
use crate::pipeline::Request;
use crate::size::Size;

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
    pub(super) delivery: DeliveryArgs,
    /// How the qcow2 file is compressed
    #[arg(long, default_value = "zlib", value_name = "METHOD", value_parser = one_of(COMPRESSIONS))]
    compression: Compression,
    #[command(flatten)]
    pub(super) building: BuildingArgs,
}

/// The options that `build` and `run` share.
#[derive(clap::Args)]
pub(super) struct BuildingArgs {
    /// Install exactly the packages of an earlier build's NAME.lock
    #[arg(long, value_name = "FILE")]
    lock: Option<PathBuf>,
    #[command(flatten)]
    pub(super) cache: CacheArgs,
    /// A root tree with newer programs than the host's: dnf, mkfs, cryptsetup
    #[arg(long, value_name = "DIR")]
    tools: Option<PathBuf>,
    /// How much one script can write [default: 4G, or half the free memory]
    #[arg(long, value_name = "SIZE")]
    script_space: Option<Size>,
    /// Give scripts no network
    #[arg(long)]
    offline_scripts: bool,
    /// If a script fails, open a shell in its sandbox, and then end the build
    #[arg(long)]
    shell: bool,
}

pub(super) fn run(Args { input, options, json }: Args) -> Result<()> {
    let request = options.building.request(&input, &options.delivery.key);
    options
        .delivery
        .report(json, |delivery, result| request.build(options.compression, delivery, result))
}

impl BuildingArgs {
    pub(super) fn request(&self, input: &input::Args, key: &KeyArgs) -> Request<'_> {
        Request {
            input: input.input(),
            key: key.choice(),
            lock: self.lock.as_deref(),
            cache_folder: self.cache.cache_dir.as_deref(),
            tools: self.tools.as_deref(),
            script_space: self.script_space,
            offline_scripts: self.offline_scripts,
            opens_shell: self.shell,
        }
    }
}
