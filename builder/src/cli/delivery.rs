//! The options that `build` and `resign` share: the key, the test, and where the results go.

use std::path::{Path, PathBuf};

use anyhow::Result;
use rustix::fs::Mode;

use super::options::KeyArgs;
use crate::error::OrBadInput;
use crate::firmware::Firmware;
use crate::host::ui::{self, StageTimes, Stream};
use crate::host::{files, gpg};
use crate::pipeline::{BuildResult, Delivery, Output};
use crate::platform::Arch;

#[derive(clap::Args)]
pub(super) struct DeliveryArgs {
    /// Folder for the image and its side files
    #[arg(short, long, value_name = "DIR", default_value = "out")]
    pub(super) output: PathBuf,
    #[command(flatten)]
    pub(super) key: KeyArgs,
    /// Do not boot the image to test it
    #[arg(long)]
    pub(super) no_test: bool,
    /// Write the smoke test's checks as JUnit XML
    #[arg(long, value_name = "FILE", conflicts_with = "no_test")]
    junit: Option<PathBuf>,
    /// Sign NAME-CHECKSUM with this gpg key
    #[arg(long, value_name = "KEY_ID")]
    gpg_key: Option<String>,
}

/// Where a command records its progress and prints its results.
pub(super) struct Progress<'a> {
    pub(super) times: &'a StageTimes,
    stream: Stream,
    pub(super) result: &'a mut BuildResult,
}

/// Runs `command`. With `json`, standard output gets one object with its result, and nothing else.
pub(super) fn report(json: bool, command: impl FnOnce(Progress) -> Result<()>) -> Result<()> {
    let (mut result, times) = (BuildResult::default(), StageTimes::default());
    let stream = if json { Stream::Stderr } else { Stream::Stdout };
    let outcome = command(Progress { times: &times, stream, result: &mut result });
    if !json {
        return outcome;
    }
    result.error = outcome.as_ref().err().map(|error| ui::log::redact(&format!("{error:#}")));
    ui::print(&result.json(&times)?).and(outcome)
}

impl DeliveryArgs {
    /// Checks that the JUnit file is in an existing folder. The output folder need not exist yet, as it is created.
    pub(super) fn check_junit_path(&self) -> Result<()> {
        let awaits_folder =
            |file: &Path| file.parent() == Some(&self.output) && !self.output.exists();
        self.junit
            .as_deref()
            .filter(|file| !awaits_folder(file))
            .map_or(Ok(()), files::check_output_path)
    }

    pub(super) fn try_gpg_key(&self) -> Result<()> {
        if let Some(key) = &self.gpg_key {
            gpg::sign("a trial", key).or_bad_input()?;
        }
        Ok(())
    }

    /// Claims the outputs called `name`, which must replace neither the key nor one of the `inputs`. `lock` is the
    /// lock file that the build follows.
    pub(super) fn claim(
        &self,
        name: &str,
        umask: Mode,
        inputs: &[PathBuf],
        lock: Option<&Path>,
    ) -> Result<Output> {
        let output = Output::claim(&self.output, name, 0o666 & !umask.as_raw_mode())?;
        let key_files = self.key.choice().files()?;
        for path in output.paths().into_iter().chain(self.junit.clone()) {
            key_files.protect_from(&path)?;
            files::check_not_an_input(&path, inputs)?;
        }
        output.check_earlier(lock)
    }

    pub(super) fn delivery(&self, arch: &Arch, progress: &Progress) -> Result<Delivery<'_>> {
        Ok(Delivery {
            firmware: Firmware::find(arch)?,
            gpg_key: self.gpg_key.as_deref(),
            test: !self.no_test,
            junit: self.junit.as_deref(),
            times: progress.times.clone(),
            stream: progress.stream,
        })
    }
}
