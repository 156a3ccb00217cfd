//! `ksbake build`: makes every check that can be made up front, then starts the pipeline.

use std::path::{Path, PathBuf};

use anyhow::Result;
use rustix::fs::Mode;

use super::input;
use super::options::{CacheArgs, Choice, KeyArgs, one_of};
use crate::doctor;
use crate::error::{OrBadInput, bad_input};
use crate::firmware::Firmware;
use crate::formats::qcow2::Compression;
use crate::host::cache::Cache;
use crate::host::ui::{self, StageTimes, Stream};
use crate::host::{Epoch, Tree, files, gpg, interrupt, selinux};
use crate::keys::PcrChoice;
use crate::pipeline::{Build, BuildResult, Output, lock};
use crate::size::Size;
use crate::stages::boot::Keys;
use crate::stages::rootfs::ScriptSettings;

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
    /// Folder for the image and its side files
    #[arg(short, long, value_name = "DIR", default_value = "out")]
    output: PathBuf,
    #[command(flatten)]
    key: KeyArgs,
    /// Do not boot the image to test it
    #[arg(long)]
    no_test: bool,
    /// Write the smoke test's checks as JUnit XML
    #[arg(long, value_name = "FILE", conflicts_with = "no_test")]
    junit: Option<PathBuf>,
    /// How the qcow2 file is compressed
    #[arg(long, default_value = "zlib", value_name = "METHOD", value_parser = one_of(COMPRESSIONS))]
    compression: Compression,
    /// Install exactly the packages of an earlier build's NAME.lock
    #[arg(long, value_name = "FILE")]
    lock: Option<PathBuf>,
    /// Sign NAME-CHECKSUM with this gpg key
    #[arg(long, value_name = "KEY_ID")]
    gpg_key: Option<String>,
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
    let (mut result, times) = (BuildResult::default(), StageTimes::default());
    if !json {
        return build(&input, &options, &times, Stream::Stdout, &mut result);
    }
    let outcome = build(&input, &options, &times, Stream::Stderr, &mut result);
    result.error = outcome.as_ref().err().map(|error| ui::log::redact(&format!("{error:#}")));
    ui::print(&result.json(&times)?).and(outcome)
}

fn build(
    input: &input::Args,
    options: &Options,
    times: &StageTimes,
    stream: Stream,
    result: &mut BuildResult,
) -> Result<()> {
    let tools = options.tools()?;
    if let Some(file) = &options.junit {
        options.check_output_path(file)?;
    }
    // These two calls may re-execute the command, so nothing may be read from a pipe before them.
    doctor::become_root()?;
    selinux::become_installer()?;
    let lock = options.lock.as_deref().map(lock::read).transpose()?;
    let epoch = Epoch::from_environment(lock.as_ref().and_then(|lock| lock.source_date_epoch))?;
    // The files inside the image must not depend on the user's umask. The output files do follow it.
    let umask = rustix::process::umask(Mode::from_raw_mode(0o022));
    doctor::try_sandbox()?;
    interrupt::install()?;

    let settings =
        ScriptSettings { network: !options.offline_scripts, epoch, times: times.clone() };
    let (plan, mut scripts) = input::plan_for_build(input, settings)?;
    if let Some(lock) = &lock {
        lock::check_matches(lock, &plan)?;
    }
    if plan.target.has_unsigned_shim() && !input.strict && !options.no_test {
        return Err(bad_input!(
            "the smoke test would fail at the image's shim; give --strict, or else --no-test"
        ));
    }
    for cause in plan.reasons_not_reproducible() {
        epoch.warn_not_reproducible(cause);
    }
    if let Some(key) = &options.gpg_key {
        gpg::sign("a trial", key).or_bad_input()?;
    }
    if let Some(space) = options.script_space {
        scripts.set_space(space)?;
    }
    let key_choice = options.key.choice();
    let key = key_choice.load_outside(&options.output)?;
    let pcr_key = plan.boot.pcr_key.as_ref().map(|key| Path::new(key.expose()));
    let pcr_policy =
        pcr_key.map(|key| PcrChoice::for_initrd().policy(key, &key_choice.unlock)).transpose()?;
    doctor::preflight(&plan, tools.as_deref(), !options.no_test)?;
    let emulator = doctor::start_emulator(plan.target.arch)?;
    let cache = Cache::open(&options.cache.folder()?)?;
    doctor::preflight_volumes(&plan, tools.as_deref(), cache.work_folder()?.path())?;
    let output = Output::claim(&options.output, &plan.name, 0o666 & !umask.as_raw_mode())?;
    let key_files = key_choice.files()?;
    for path in output.paths().chain(options.junit.clone()) {
        key_files.protect_from(&path)?;
    }

    let build = Build {
        keys: Keys { secure_boot: key, pcr_policy },
        strict: input.strict,
        emulator,
        firmware: Firmware::find(plan.target.arch)?,
        cache,
        lock: lock.as_ref(),
        gpg_key: options.gpg_key.as_deref(),
        scripts,
        tools: tools.as_deref(),
        compression: options.compression,
        test: !options.no_test,
        junit: options.junit.as_deref(),
        times: times.clone(),
        stream,
    };
    build.run(&plan, output, result)
}

impl Options {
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

    /// Checks that `file` is in an existing folder. The output folder need not exist yet, since the build creates it.
    fn check_output_path(&self, file: &Path) -> Result<()> {
        if file.parent() == Some(&self.output) { Ok(()) } else { files::check_output_path(file) }
    }
}
