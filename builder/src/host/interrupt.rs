//! Handles Ctrl-C and termination. A signal kills our child processes and makes [`check`] fail, so the command unwinds
//! and its guards clean up, as after any other error.

use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process_group};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

static RECEIVED: AtomicI32 = AtomicI32::new(0);
static GROUPS: Mutex<Vec<Pid>> = Mutex::new(Vec::new());

/// The process groups of our running children.
pub(super) fn groups() -> MutexGuard<'static, Vec<Pid>> {
    GROUPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts to catch signals. Commands that leave nothing to clean up need not call it.
pub(crate) fn install() -> Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP]).context("cannot catch signals")?;
    std::thread::spawn(move || {
        for signal in signals.forever() {
            RECEIVED.store(signal, Ordering::SeqCst);
            for &group in groups().iter() {
                let _ = kill_process_group(group, Signal::KILL);
            }
        }
    });
    Ok(())
}

/// Fails once a signal has arrived. Long loops and waits call it at least every second.
pub(crate) fn check() -> Result<()> {
    if RECEIVED.load(Ordering::SeqCst) != 0 {
        bail!("interrupted");
    }
    Ok(())
}

/// Ends the process with the signal that arrived, if one did, so that a calling shell script stops too. It is called
/// after the clean-up.
pub(crate) fn reraise() {
    if let signal @ 1.. = RECEIVED.load(Ordering::SeqCst) {
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
}
