//! Handles Ctrl-C and termination. A signal kills our child processes and makes [`check`] fail, so the command unwinds
//! and its guards clean up, as after any other error.

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process_group};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// The last signal that has arrived, or 0, or [`TOO_LATE`].
static RECEIVED: AtomicI32 = AtomicI32::new(0);
const TOO_LATE: i32 = -1;
static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
static GROUPS: Mutex<Vec<Pid>> = Mutex::new(Vec::new());

/// The process groups of our running children.
pub(super) fn groups() -> MutexGuard<'static, Vec<Pid>> {
    GROUPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts to catch signals, unless that has begun. Commands that leave nothing to clean up need not call it.
pub(crate) fn install() -> Result<()> {
    if IS_INSTALLED.swap(true, Ordering::SeqCst) {
        return Ok(());
    }
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP]).context("cannot catch signals")?;
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let record = |old| (old != TOO_LATE).then_some(signal);
            let _ = RECEIVED.fetch_update(Ordering::SeqCst, Ordering::SeqCst, record);
            for &group in groups().iter() {
                let _ = kill_process_group(group, Signal::KILL);
            }
        }
    });
    Ok(())
}

/// Fails once a signal has arrived. Long loops and waits call it at least every second.
pub(crate) fn check() -> Result<()> {
    if RECEIVED.load(Ordering::SeqCst) > 0 {
        bail!("interrupted");
    }
    Ok(())
}

/// Fails if a signal has arrived, and otherwise ignores all later ones. A command calls it before it publishes its
/// results, so that it ends by a signal only if it has changed nothing.
pub(crate) fn last_check() -> Result<()> {
    let _ = RECEIVED.compare_exchange(0, TOO_LATE, Ordering::SeqCst, Ordering::SeqCst);
    check()
}

/// Ends the process with the signal that arrived, if one did, so that a calling shell script stops too. It is called
/// after the clean-up.
pub(crate) fn reraise() {
    if let signal @ 1.. = RECEIVED.load(Ordering::SeqCst) {
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
}
