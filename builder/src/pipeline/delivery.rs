//! The last steps of `build` and `resign`: the checksums, the smoke test, and the move into the output folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fs_err as fs;

use super::summary::{self, Outline};
use super::{BuildResult, Output};
use crate::error::OrBadInput;
use crate::formats::checksum::{self, ListedFile};
use crate::host::ui::{self, StageTimes, Stream};
use crate::host::{cache, files, gpg, interrupt};
use crate::image::Part;
use crate::keys::KeyChoice;
use crate::platform::Arch;
use crate::vm::{self, Expectations};
use rustix::fs::Mode;

pub(crate) struct Delivery<'a> {
    pub(crate) folder: &'a Path,
    pub(crate) gpg_key: Option<&'a str>,
    pub(crate) test: bool,
    pub(crate) junit: Option<&'a Path>,
    pub(crate) times: StageTimes,
    /// Where the test's checks and the summary are printed.
    pub(crate) stream: Stream,
}

impl Delivery<'_> {
    /// Checks that the JUnit file is in an existing folder. The output folder need not exist yet, as it is created.
    pub(super) fn check_junit_path(&self) -> Result<()> {
        let awaits_folder =
            |file: &Path| file.parent() == Some(self.folder) && !self.folder.exists();
        self.junit.filter(|file| !awaits_folder(file)).map_or(Ok(()), files::check_output_path)
    }

    /// Tries the gpg key, and claims the outputs called `name`. They must replace neither `key` nor one of the `inputs`.
    /// `lock` is the lock file that the build follows.
    pub(super) fn claim(
        &self,
        name: &str,
        umask: Mode,
        key: &KeyChoice,
        inputs: &[PathBuf],
        lock: Option<&Path>,
    ) -> Result<Output> {
        if let Some(key) = self.gpg_key {
            gpg::sign("a trial", key).or_bad_input()?;
        }
        let output = Output::claim(self.folder, name, 0o666 & !umask.as_raw_mode())?;
        let key_files = key.files()?;
        for path in output.paths().iter().map(PathBuf::as_path).chain(self.junit) {
            key_files.protect_from(path)?;
            files::check_not_an_input(path, inputs)?;
        }
        output.check_earlier(lock)
    }

    /// Writes the checksum file. Before that, `describe` writes the files that name the image's digest. Returns all
    /// outputs except the logs.
    pub(super) fn write_checksums(
        &self,
        output: &Output,
        describe: impl FnOnce(&ListedFile) -> Result<()>,
    ) -> Result<Vec<ListedFile>> {
        let _stage = self.times.start("checksums");
        let mut files = vec![listed(&output.staged(Part::Disk))?];
        describe(&files[0])?;
        for part in Part::between(Part::Uki, Part::ScanResults) {
            files.extend(output.staging.find(part)?.as_deref().map(listed).transpose()?);
        }
        let mut text = checksum::text(&files);
        if let Some(key) = self.gpg_key {
            text = gpg::sign(&text, key)?;
        }
        fs::write(output.staged(Part::Checksums), text)?;
        files.push(listed(&output.staged(Part::Checksums))?);
        Ok(files)
    }

    pub(super) fn test(
        &self,
        output: &Output,
        arch: &'static Arch,
        expected: &Expectations,
        result: &mut BuildResult,
    ) -> Result<()> {
        if !self.test {
            return Ok(());
        }
        let options = vm::Options {
            log_prefix: Some(output.staging.disk.with_extension("")),
            ..Default::default()
        };
        let stage = self.times.start("smoke test");
        let report = vm::smoke_test(&output.staging, arch, expected, &options, &stage)
            .context("cannot run the smoke test")?;
        drop(stage);
        result.test.insert(report).publish(self.stream, self.junit)
    }

    pub(super) fn publish(
        &self,
        output: Output,
        outline: &Outline,
        result: &mut BuildResult,
    ) -> Result<()> {
        summary::stage_times(&self.times);
        let files = output.publish()?;
        result.folder = Some(self.folder.display().to_string());
        self.stream.print(&summary::outcome(outline, &files, self.test)?)
    }
}

/// Cleans up after `error`, and calls `on_error` unless the user has interrupted. It keeps what helps to find the cause:
/// the logs, and the image if it is complete.
pub(super) fn fail(
    output: Output,
    result: &mut BuildResult,
    error: anyhow::Error,
    on_error: impl FnOnce() -> Result<()>,
) -> anyhow::Error {
    if interrupt::check().is_err() {
        return anyhow::anyhow!("interrupted");
    }
    ui::log::line(&format!("error: {error:#}"));
    if let Err(second) = on_error() {
        ui::warn(format!("{second:#}"));
    }
    let is_complete = !result.outputs.is_empty();
    let kept = if is_complete { "the image and its logs are" } else { "the full log is" };
    match output.keep_as_failed(is_complete) {
        Ok(folder) => {
            ui::note(format!("{kept} in {}", result.folder.insert(folder.display().to_string())))
        }
        Err(second) => ui::warn(format!("cannot keep the log: {second:#}")),
    }
    error
}

fn listed(path: &Path) -> Result<ListedFile> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    Ok(ListedFile { name, sha256: cache::file_digest(path)?, size: fs::metadata(path)?.len() })
}
