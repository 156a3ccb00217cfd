//! The full log of a command: every program that ran, and all that it printed. Known secrets are redacted.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use ksbake_kickstarts::Secret;

/// The first line of every log.
pub(crate) const HEADING: &str =
    "# A log of ksbake. It may hold secrets that a script has printed.\n";
/// Only its owner can read a log.
pub(crate) const MODE: u32 = 0o600;

enum Sink {
    /// The lines that were logged before the log file was opened.
    Pending(String),
    File(File),
}

struct Log {
    sink: Sink,
    secrets: Vec<String>,
}

static LOG: Mutex<Log> =
    Mutex::new(Log { sink: Sink::Pending(String::new()), secrets: Vec::new() });

const MAX_PENDING_BYTES: usize = 4 << 20;

fn lock() -> MutexGuard<'static, Log> {
    LOG.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Sends the log to `path`, starting with the lines written so far.
pub(crate) fn open(path: &Path) -> Result<()> {
    let create = || -> std::io::Result<File> {
        // An earlier log may have another mode.
        if path.symlink_metadata().is_ok() {
            std::fs::remove_file(path)?;
        }
        let mut file = File::options().write(true).create_new(true).mode(MODE).open(path)?;
        file.write_all(HEADING.as_bytes()).map(|()| file)
    };
    let mut file = create().with_context(|| format!("cannot create the log {}", path.display()))?;
    let mut log = lock();
    if let Sink::Pending(text) = &log.sink {
        file.write_all(redact_with(&log.secrets, text).as_bytes())
            .with_context(|| format!("cannot write the log {}", path.display()))?;
    }
    log.sink = Sink::File(file);
    Ok(())
}

/// Keeps `secret` out of the log and out of error messages, in case a program or script prints it.
pub(crate) fn hide(secret: &Secret) {
    if !secret.expose().is_empty() {
        lock().secrets.push(secret.expose().to_owned());
    }
}

pub(crate) fn redact(text: &str) -> String {
    redact_with(&lock().secrets, text)
}

fn redact_with(secrets: &[String], text: &str) -> String {
    secrets.iter().fold(text.to_owned(), |text, secret| text.replace(secret, "(hidden)"))
}

pub(crate) fn line(text: &str) {
    let log = &mut *lock();
    let text = redact_with(&log.secrets, text) + "\n";
    match &mut log.sink {
        Sink::Pending(pending) if pending.len() < MAX_PENDING_BYTES => pending.push_str(&text),
        Sink::Pending(_) => {}
        // A write error is ignored. A full disk also fails the stage that writes the image, with a better message.
        Sink::File(file) => drop(file.write_all(text.as_bytes())),
    }
}
