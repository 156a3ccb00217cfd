//! What `build` and `run` share: the options of a build, and every check that can be made before it starts.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::Mode;

use super::input;
use super::options::{CacheArgs, KeyArgs};
use crate::doctor;
use crate::error::{OrBadInput, bad_input};
use crate::firmware::Firmware;
use crate::host::cache::Cache;
use crate::host::ui::StageTimes;
use crate::host::{Epoch, Tree, interrupt, selinux};
use crate::keys::{PcrChoice, key_file};
use crate::pipeline::{Build, lock};
use crate::plan::Plan;
use crate::size::Size;
use crate::stages::boot::Keys;
use crate::stages::rootfs::{OwnFiles, ScriptSettings, Withheld};

#[derive(clap::Args)]
pub(super) struct BuildingArgs {
    /// Install exactly the packages of an earlier build's NAME.lock
    #[arg(long, value_name = "FILE")]
    pub(super) lock: Option<PathBuf>,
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

/// What an image is built for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose<'a> {
    Output {
        folder: &'a Path,
        is_tested: bool,
    },
    /// The image is only to be run.
    Draft,
}

impl BuildingArgs {
    /// Plans the kickstart, and checks that this host can build it. Also returns the user's umask, which output files
    /// follow.
    pub(super) fn prepare(
        &self,
        input: &input::Args,
        key: &KeyArgs,
        purpose: Purpose,
        times: &StageTimes,
    ) -> Result<(Plan, Build, Mode)> {
        let (output, is_booted) = match purpose {
            Purpose::Output { folder, is_tested } => (Some(folder), is_tested),
            Purpose::Draft => (None, true),
        };
        let tools = self.tools()?;
        // These two calls may re-execute the command, so nothing may be read from a pipe before them.
        doctor::become_root()?;
        selinux::become_installer()?;
        let lock = self.lock.as_deref().map(lock::read).transpose()?;
        let epoch = Epoch::from_environment(lock.as_ref().and_then(|lock| lock.source_date_epoch))?;
        // The files inside the image must not depend on the user's umask.
        let umask = rustix::process::umask(Mode::from_raw_mode(0o022));
        doctor::try_sandbox()?;
        interrupt::install()?;

        let settings = ScriptSettings {
            network: !self.offline_scripts,
            epoch,
            times: times.clone(),
            files: None,
            opens_shell: self.shell,
        };
        let (plan, mut scripts) = input::plan_for_build(
            input,
            settings,
            self.withheld(key, output),
            purpose == Purpose::Draft,
        )?;
        let files_sha256 =
            scripts.files().map(OwnFiles::digest).transpose().context("--files").or_bad_input()?;
        if let Some(lock) = &lock {
            lock::check_matches(lock, &plan, files_sha256.as_deref())?;
        }
        if plan.target.has_unsigned_shim() && !plan.strict && is_booted {
            let or_else = if output.is_some() { ", or else --no-test" } else { "" };
            return Err(bad_input!(
                "the boot would fail at the image's shim; give --strict{or_else}"
            ));
        }
        for cause in plan.reasons_not_reproducible() {
            epoch.warn_not_reproducible(cause);
        }
        if let Some(space) = self.script_space {
            scripts.set_space(space)?;
        }
        let key = key.choice();
        let secure_boot = output.map_or_else(|| key.load(), |folder| key.load_outside(folder))?;
        let pcr_key = plan.boot.pcr_key.as_ref().map(|key| Path::new(key.expose()));
        let pcr_policy =
            pcr_key.map(|file| PcrChoice::for_initrd().policy(file, &key.unlock)).transpose()?;
        doctor::preflight(&plan, tools.as_deref(), is_booted)?;
        let emulator = doctor::start_emulator(plan.target.arch)?;
        let cache = Cache::open(&self.cache.folder()?)?;
        doctor::preflight_volumes(&plan, tools.as_deref(), cache.work_folder()?.path())?;

        let build = Build {
            keys: Keys { secure_boot, pcr_policy },
            emulator,
            firmware: Firmware::find(plan.target.arch)?,
            cache: cache.watching_space(),
            lock,
            scripts,
            files_sha256,
            tools,
            times: times.clone(),
        };
        Ok((plan, build, umask))
    }

    /// Returns what the folder of `--files` must not show. A path that cannot be told fails the build where it is used.
    pub(super) fn withheld(&self, key: &KeyArgs, output: Option<&Path>) -> Withheld {
        let choice = key.choice();
        let key = choice.files().ok().and_then(|files| key_file(&files.key));
        Withheld {
            secrets: key.into_iter().chain(choice.unlock.passphrase_file).collect(),
            folders: self.cache.folder().into_iter().chain(output.map(Path::to_owned)).collect(),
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
