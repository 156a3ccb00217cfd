//! The options that `build` and `resign` share: the key, the test, and where the results go.

use std::path::PathBuf;

use anyhow::Result;

use super::options::KeyArgs;
use crate::host::ui::{self, StageTimes, Stream};
use crate::pipeline::{BuildResult, Delivery};

#[derive(clap::Args)]
pub(super) struct DeliveryArgs {
    /// Folder for the image and its side files
    #[arg(short, long, value_name = "DIR", default_value = "out")]
    pub(super) output: PathBuf,
    #[command(flatten)]
    pub(super) key: KeyArgs,
    /// Do not boot the image to test it
    #[arg(long)]
    no_test: bool,
    /// Write the smoke test's checks as JUnit XML
    #[arg(long, value_name = "FILE", conflicts_with = "no_test")]
    junit: Option<PathBuf>,
    /// Sign NAME-CHECKSUM with this gpg key
    #[arg(long, value_name = "KEY_ID")]
    gpg_key: Option<String>,
}

impl DeliveryArgs {
    /// Runs `command`. With `json`, standard output gets one object with its result, and nothing else.
    pub(super) fn report(
        &self,
        json: bool,
        command: impl FnOnce(&Delivery, &mut BuildResult) -> Result<()>,
    ) -> Result<()> {
        let delivery = Delivery {
            folder: &self.output,
            gpg_key: self.gpg_key.as_deref(),
            test: !self.no_test,
            junit: self.junit.as_deref(),
            times: StageTimes::default(),
            stream: if json { Stream::Stderr } else { Stream::Stdout },
        };
        let mut result = BuildResult::default();
        let outcome = command(&delivery, &mut result);
        if !json {
            return outcome;
        }
        result.error = outcome.as_ref().err().map(|error| ui::log::redact(&format!("{error:#}")));
        ui::print(&result.json(&delivery.times)?).and(outcome)
    }
}
