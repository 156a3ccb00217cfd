//! What a user asks of a build, and every check that can be made before it starts.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::Mode;

use super::build::Build;
use super::input::{self, Input, Outcome};
use super::{BuildResult, Delivery, Draft, lock};
use crate::doctor;
use crate::error::{OrBadInput, bad_input};
use crate::firmware::Firmware;
use crate::formats::qcow2::Compression;
use crate::host::cache::{self, Cache};
use crate::host::ui::StageTimes;
use crate::host::{Epoch, Tree, interrupt, namespace, selinux};
use crate::keys::{KeyChoice, PcrChoice, key_file};
use crate::plan::Plan;
use crate::size::Size;
use crate::stages::boot::Keys;
use crate::stages::rootfs::{OwnFiles, ScriptSettings, Withheld};

pub(crate) struct Request<'a> {
    pub(crate) input: Input,
    pub(crate) key: KeyChoice,
    pub(crate) lock: Option<&'a Path>,
    pub(crate) cache_folder: Option<&'a Path>,
    pub(crate) tools: Option<&'a Path>,
    pub(crate) script_space: Option<Size>,
    pub(crate) offline_scripts: bool,
    /// Whether a script that fails leaves the user in a shell.
    pub(crate) opens_shell: bool,
}

/// What an image is built for.
#[derive(Clone, Copy, PartialEq)]
enum Purpose<'a> {
    Output {
        folder: &'a Path,
        is_tested: bool,
    },
    /// The image is only to be run.
    Draft,
}

impl Request<'_> {
    /// Plans the kickstart for a build into the folder `output`, and builds nothing.
    pub(crate) fn check(&self, output: &Path, runs_pre: bool) -> Result<Outcome> {
        if runs_pre {
            // An ordinary user can enter a namespace only while the process has a single thread.
            namespace::enter()?;
            interrupt::install()?;
        }
        let settings = runs_pre.then(ScriptSettings::default);
        let outcome =
            input::read(&self.input, settings.as_ref(), self.withheld(Some(output)), false);
        interrupt::check().map(|()| outcome)
    }

    /// Builds, tests and publishes the image. `result` is filled in for `--json`, even if the build fails.
    pub(crate) fn build(
        &self,
        compression: Compression,
        delivery: &Delivery,
        result: &mut BuildResult,
    ) -> Result<()> {
        delivery.check_junit_path()?;
        let purpose = Purpose::Output { folder: delivery.folder, is_tested: delivery.test };
        let (plan, build, umask) = self.prepare(purpose, &delivery.times)?;
        let output = delivery.claim(&plan.name, umask, &self.key, &[], self.lock)?;
        build.run(&plan, compression, delivery, output, result)
    }

    pub(crate) fn draft(&self) -> Result<Draft> {
        let (plan, build, _) = self.prepare(Purpose::Draft, &StageTimes::default())?;
        build.draft(&plan)
    }

    /// Plans the kickstart, and checks that this host can build it. Also returns the user's umask, which output files
    /// follow.
    fn prepare(&self, purpose: Purpose, times: &StageTimes) -> Result<(Plan, Build, Mode)> {
        let (output, is_booted) = match purpose {
            Purpose::Output { folder, is_tested } => (Some(folder), is_tested),
            Purpose::Draft => (None, true),
        };
        let tools = self.tools()?;
        // These two calls may re-execute the command, so nothing may be read from a pipe before them.
        doctor::become_root()?;
        selinux::become_installer()?;
        let lock = self.lock.map(lock::read).transpose()?;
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
            opens_shell: self.opens_shell,
        };
        let (plan, mut scripts) = input::plan_for_build(
            &self.input,
            settings,
            self.withheld(output),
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
        let key = &self.key;
        let secure_boot = output.map_or_else(|| key.load(), |folder| key.load_outside(folder))?;
        let pcr_key = plan.boot.pcr_key.as_ref().map(|key| Path::new(key.expose()));
        let pcr_policy =
            pcr_key.map(|file| PcrChoice::for_initrd().policy(file, &key.unlock)).transpose()?;
        doctor::preflight(&plan, tools.as_deref(), is_booted)?;
        let emulator = doctor::start_emulator(plan.target.arch)?;
        let cache = Cache::open(&cache::folder(self.cache_folder)?)?;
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
    fn withheld(&self, output: Option<&Path>) -> Withheld {
        let key = self.key.files().ok().and_then(|files| key_file(&files.key));
        Withheld {
            secrets: key.into_iter().chain(self.key.unlock.passphrase_file.clone()).collect(),
            folders: cache::folder(self.cache_folder)
                .into_iter()
                .chain(output.map(Path::to_owned))
                .collect(),
        }
    }

    fn tools(&self) -> Result<Option<PathBuf>> {
        let Some(folder) = self.tools else { return Ok(None) };
        match folder.canonicalize() {
            Ok(root) if Tree::new(&root).exists("/usr/bin") => Ok(Some(root)),
            _ => Err(bad_input!(
                "--tools: {} has no usr/bin; name the top of an installed system",
                folder.display()
            )),
        }
    }
}
