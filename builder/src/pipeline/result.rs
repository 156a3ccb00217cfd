//! The result that `build --json` prints, whether or not the build succeeded.

use serde::Serialize;

use crate::formats::checksum::ListedFile;
use crate::host::ui::StageTimes;
use crate::vm::Report;

#[derive(Default, Serialize)]
pub(crate) struct BuildResult {
    ksbake: &'static str,
    /// The error message, or `None` if the build succeeded.
    pub(crate) error: Option<String>,
    /// The folder that holds the outputs or, after a failure, the logs.
    pub(super) folder: Option<String>,
    pub(super) outputs: Vec<ListedFile>,
    stages: Vec<StageTime>,
    pub(super) test: Option<Report>,
}

#[derive(Serialize)]
struct StageTime {
    name: &'static str,
    seconds: f32,
}

impl BuildResult {
    pub(crate) fn json(mut self, times: &StageTimes) -> serde_json::Result<String> {
        self.ksbake = env!("CARGO_PKG_VERSION");
        let times = times.list().into_iter();
        self.stages =
            times.map(|(name, time)| StageTime { name, seconds: time.as_secs_f32() }).collect();
        Ok(serde_json::to_string_pretty(&self)? + "\n")
    }
}
