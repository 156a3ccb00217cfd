//! `ksbake build`: makes every check that can be made up front, then starts the pipeline.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::Mode;

use super::delivery::{self, DeliveryArgs, Progress};
use super::input;
use super::options::{CacheArgs, Choice, one_of};
use crate::doctor;
use crate::error::{OrBadInput, bad_input};
use crate::formats::qcow2::Compression;
use crate::host::cache::Cache;
use crate::host::{Epoch, Tree, interrupt, selinux};
use crate::keys::{PcrChoice, key_file};
use crate::pipeline::{Build, lock};
use crate::size::Size;
use crate::stages::boot::Keys;
use crate::stages::rootfs::{OwnFiles, ScriptSettings, Withheld};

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
    /// Install exactly the packages of an earlier build's NAME.lock
    #[arg(long, value_name = "FILE")]
    lock: Option<PathBuf>,
    #[command(flatten)]
    cache: CacheArgs,
    /// A root tree with newer programs than the host's: dnf, mkfs, cryptsetup
    #[arg(long, value_name = "DIR")]
    tools: Option<PathBuf>,
    /// How much one script can write [default: 4G, or half the free memory]
    #[arg(long, value_name = "SIZE")]
    script_space: Option<Size>,
    /// Give scripts no network
    #[arg(long)]
    offline_scripts: bool,
}

pub(super) fn run(Args { input, options, json }: Args) -> Result<()> {
    delivery::report(json, |progress| build(&input, &options, progress))
}

fn build(input: &input::Args, options: &Options, progress: Progress) -> Result<()> {
    let (tools, delivery) = (options.tools()?, &options.delivery);
    delivery.check_junit_path()?;
    // These two calls may re-execute the command, so nothing may be read from a pipe before them.
    doctor::become_root()?;
    selinux::become_installer()?;
    let lock = options.lock.as_deref().map(lock::read).transpose()?;
    let epoch = Epoch::from_environment(lock.as_ref().and_then(|lock| lock.source_date_epoch))?;
    // The files inside the image must not depend on the user's umask. The output files do follow it.
    let umask = rustix::process::umask(Mode::from_raw_mode(0o022));
    doctor::try_sandbox()?;
    interrupt::install()?;

    let settings = ScriptSettings {
        network: !options.offline_scripts,
        epoch,
        times: progress.times.clone(),
        files: None,
    };
    let (plan, mut scripts) = input::plan_for_build(input, settings, options.withheld())?;
    let files_sha256 =
        scripts.files().map(OwnFiles::digest).transpose().context("--files").or_bad_input()?;
    if let Some(lock) = &lock {
        lock::check_matches(lock, &plan, files_sha256.as_deref())?;
    }
    if plan.target.has_unsigned_shim() && !plan.strict && !delivery.no_test {
        return Err(bad_input!(
            "the smoke test would fail at the image's shim; give --strict, or else --no-test"
        ));
    }
    for cause in plan.reasons_not_reproducible() {
        epoch.warn_not_reproducible(cause);
    }
    delivery.try_gpg_key()?;
    if let Some(space) = options.script_space {
        scripts.set_space(space)?;
    }
    let key_choice = delivery.key.choice();
    let key = key_choice.load_outside(&delivery.output)?;
    let pcr_key = plan.boot.pcr_key.as_ref().map(|key| Path::new(key.expose()));
    let pcr_policy =
        pcr_key.map(|key| PcrChoice::for_initrd().policy(key, &key_choice.unlock)).transpose()?;
    doctor::preflight(&plan, tools.as_deref(), !delivery.no_test)?;
    let emulator = doctor::start_emulator(plan.target.arch)?;
    let cache = Cache::open(&options.cache.folder()?)?;
    doctor::preflight_volumes(&plan, tools.as_deref(), cache.work_folder()?.path())?;
    let output = delivery.claim(&plan.name, umask, &[], options.lock.as_deref())?;

    let build = Build {
        keys: Keys { secure_boot: key, pcr_policy },
        emulator,
        cache: cache.watching_space(),
        lock: lock.as_ref(),
        scripts,
        files_sha256,
        tools: tools.as_deref(),
        compression: options.compression,
        delivery: delivery.delivery(plan.target.arch, &progress)?,
    };
    build.run(&plan, output, progress.result)
}

impl Options {
    /// Returns what the folder of `--files` must not show. A path that cannot be told fails the build where it is used.
    pub(super) fn withheld(&self) -> Withheld {
        let choice = self.delivery.key.choice();
        let key = choice.files().ok().and_then(|files| key_file(&files.key));
        let folders = self.cache.folder().into_iter().chain([self.delivery.output.clone()]);
        Withheld {
            secrets: key.into_iter().chain(choice.unlock.passphrase_file).collect(),
            folders: folders.collect(),
        }
    }

    fn tools(&self) -> Result<Option<PathBuf>> {
        let Some(folder) = &self.tools else { return Ok(None) };
        match folder.canonicalize() {
            Ok(root) if Tree::new(&root).exists("/usr/bin") => Ok(Some(root)),
            _ => Err(bad_input!(
                "--tools: {} has no usr/bin; name the top of an installed system",
                folder.display()
            )),
        }
    }
}
