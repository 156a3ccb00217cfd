//! The last steps of `build` and `resign`: the checksums, the smoke test, and the move into the output folder.

use std::path::Path;

use anyhow::{Context, Result};
use fs_err as fs;

use super::summary::{self, Outline};
use super::{BuildResult, Output};
use crate::firmware::Firmware;
use crate::formats::checksum::{self, ListedFile};
use crate::host::ui::{self, StageTimes, Stream};
use crate::host::{cache, gpg, interrupt};
use crate::platform::Arch;
use crate::vm::{self, Expectations};

/// The suffixes of the files that the checksum file lists after the image, if they were made.
const LISTED: [&str; 8] = [
    ".efi",
    ".cer",
    ".modules.cer",
    ".vars.fd",
    ".lock",
    ".spdx.json",
    ".oscap.html",
    ".oscap.xml",
];

pub(crate) struct Delivery<'a> {
    pub(crate) firmware: Firmware,
    pub(crate) gpg_key: Option<&'a str>,
    pub(crate) test: bool,
    pub(crate) junit: Option<&'a Path>,
    pub(crate) times: StageTimes,
    /// Where the test's checks and the summary are printed.
    pub(crate) stream: Stream,
}

impl Delivery<'_> {
    /// Writes the checksum file. Before that, `describe` writes the files that name the image's digest. Returns all
    /// outputs except the logs.
    pub(super) fn write_checksums(
        &self,
        output: &Output,
        describe: impl FnOnce(&ListedFile) -> Result<()>,
    ) -> Result<Vec<ListedFile>> {
        let _stage = self.times.start("checksums");
        let mut files = vec![listed(&output.staged(".qcow2"))?];
        describe(&files[0])?;
        for path in LISTED.map(|suffix| output.staged(suffix)).iter().filter(|path| path.exists()) {
            files.push(listed(path)?);
        }
        let mut text = checksum::text(&files);
        if let Some(key) = self.gpg_key {
            text = gpg::sign(&text, key)?;
        }
        fs::write(output.staged("-CHECKSUM"), text)?;
        files.push(listed(&output.staged("-CHECKSUM"))?);
        Ok(files)
    }

    pub(super) fn test(
        &self,
        output: &Output,
        arch: &'static Arch,
        mut expected: Expectations,
        result: &mut BuildResult,
    ) -> Result<()> {
        if !self.test {
            return Ok(());
        }
        let subject = vm::Subject::of_image(&output.staged(".qcow2"));
        expected.may_have_cloud_init = crate::audit::may_have_cloud_init(&subject.image);
        let options = vm::Options { log_prefix: Some(output.staged_stem()), ..Default::default() };
        let stage = self.times.start("smoke test");
        let report = vm::smoke_test(&subject, arch, &expected, &options, &stage)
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
        let image = output.publish()?;
        result.folder = image.parent().map(|folder| folder.display().to_string());
        self.stream.print(&summary::outcome(outline, &image, &self.firmware, self.test)?)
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
