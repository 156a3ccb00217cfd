//! Finds out which of a tree's files programs depend on: those that they open, and the names that they look up.

mod lookups;
mod opens;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::mpsc::channel;

use anyhow::Result;

use self::lookups::Lookups;
use self::opens::Opens;

/// What programs have used. Each part is `None` if this host's kernel could not tell.
pub(crate) struct Trace {
    /// The files and folders that were opened.
    pub(crate) opened: Option<BTreeSet<PathBuf>>,
    /// Each component of each path that was looked up, whether or not it was found.
    pub(crate) names: Option<BTreeSet<OsString>>,
}

/// Calls `run`, and traces the programs that it starts. Opened files count only if they are directly in `folders`.
pub(crate) fn during<T: Send>(
    folders: &[PathBuf],
    run: impl FnOnce() -> Result<T> + Send,
) -> Result<(Trace, T)> {
    let mut opens = Opens::watch(folders);
    std::thread::scope(|scope| {
        let (sender, receiver) = channel();
        // A thread never gets rid of a seccomp filter, so this one ends with `run`.
        let thread = scope.spawn(move || {
            let _ = sender.send(Lookups::of_this_thread());
            run()
        });
        let mut lookups = receiver.recv()?;
        loop {
            let is_last_round = thread.is_finished();
            lookups.follow_a_while();
            opens.read();
            if is_last_round {
                break;
            }
        }
        let value = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok((Trace { opened: opens.opened, names: lookups.names }, value))
    })
}
