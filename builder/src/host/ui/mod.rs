//! What the user sees while a command runs: progress and notes on standard error, everything in the log file.

pub(crate) mod log;
mod stage;

use std::io::{ErrorKind, Write};

use anyhow::{Context, Result};
pub(crate) use stage::{Stage, StageTimes};

/// Where a command's results go.
#[derive(Clone, Copy)]
pub(crate) enum Stream {
    Stdout,
    /// Standard error is for commands that reserve standard output for JSON.
    Stderr,
}

impl Stream {
    pub(crate) fn print(self, text: &str) -> Result<()> {
        match self {
            Self::Stdout => print(text)?,
            Self::Stderr => say(text.trim_end()),
        }
        Ok(())
    }
}

/// Tells the user something that needs no action.
pub(crate) fn note(message: impl AsRef<str>) {
    say(&format!("note: {}", message.as_ref()));
}

/// Tells the user that the result may not be what they meant.
pub(crate) fn warn(message: impl AsRef<str>) {
    say(&format!("warning: {}", message.as_ref()));
}

/// Writes a line to standard error, above any progress bar, and to the log.
pub(crate) fn say(line: &str) {
    let line = log::redact(line);
    log::line(&line);
    // If standard error is closed, there is nowhere to report the failure.
    let _ = stage::BARS.suspend(|| writeln!(std::io::stderr(), "{line}"));
}

/// Hides the progress bars while `work` uses the terminal. It must call nothing else in this module.
pub(crate) fn without_bars<T>(work: impl FnOnce() -> T) -> T {
    stage::BARS.suspend(work)
}

/// Writes a result to standard output, and to the log.
pub(crate) fn print(text: &str) -> Result<()> {
    log::line(text);
    match std::io::stdout().write_all(text.as_bytes()) {
        // A reader such as `head` closes the pipe once it has read enough, which is not an error.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// Escapes control characters, which a hostile file could use to redraw the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().collect() } else { String::from(c) })
        .collect()
}
