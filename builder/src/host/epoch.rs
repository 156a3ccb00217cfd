//! `SOURCE_DATE_EPOCH`: the fixed time that a reproducible build uses in place of the current time.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, utimensat};

use super::ui;
use crate::error::bad_input;

/// The fixed time of a reproducible build. The default value has no time, and its methods leave timestamps alone.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Epoch(Option<u64>);

impl Epoch {
    pub(super) const VARIABLE: &str = "SOURCE_DATE_EPOCH";

    /// Takes the time from the environment, or else from `fallback`.
    pub(crate) fn from_environment(fallback: Option<u64>) -> Result<Self> {
        let text = std::env::var(Self::VARIABLE).ok().filter(|text| !text.is_empty());
        let given = text.as_deref().map(str::parse::<u32>).transpose().map_err(|_| {
            bad_input!("{} must be a number of seconds, as `date +%s` prints it", Self::VARIABLE)
        })?;
        let fallback = fallback.map(|seconds| seconds.min(u32::MAX.into()));
        Ok(Self(given.map(u64::from).or(fallback)))
    }

    pub(crate) fn seconds(self) -> Option<u64> {
        self.0
    }

    /// Whether the build is meant to be reproducible.
    pub(crate) fn is_set(self) -> bool {
        self.0.is_some()
    }

    /// The fixed time if there is one, or else the current time.
    pub(crate) fn now(self) -> SystemTime {
        self.0.map_or_else(SystemTime::now, system_time)
    }

    /// Warns that `cause` makes the build unreproducible, if the build is meant to be reproducible.
    pub(crate) fn warn_not_reproducible(self, cause: &str) {
        if self.is_set() {
            ui::warn(format!("another build will give other bytes, as {cause}"));
        }
    }

    /// Dates `file`, if it exists, one second before the epoch, so that it is older than what [`Self::clamp`] resets.
    pub(crate) fn backdate(self, file: &Path) -> Result<()> {
        let Some(seconds) = self.0.filter(|_| file.is_file()) else { return Ok(()) };
        Ok(fs_err::File::open(file)?.set_modified(system_time(seconds.saturating_sub(1)))?)
    }

    /// Resets each modification time below `folder` that is later than the epoch to the epoch. Each access time is set
    /// to the modification time.
    pub(crate) fn clamp(self, folder: &Path) -> Result<()> {
        let Some(seconds) = self.0 else { return Ok(()) };
        for entry in walkdir::WalkDir::new(folder).contents_first(true) {
            let entry = entry?;
            let time =
                Timespec { tv_sec: entry.metadata()?.mtime().min(seconds as i64), tv_nsec: 0 };
            let times = Timestamps { last_access: time, last_modification: time };
            utimensat(CWD, entry.path(), &times, AtFlags::SYMLINK_NOFOLLOW)
                .with_context(|| format!("cannot set the time of {}", entry.path().display()))?;
        }
        Ok(())
    }
}

fn system_time(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}
