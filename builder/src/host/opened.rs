//! Finds out which files a program opens, with inotify.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use anyhow::Result;
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

use super::in_parallel;

/// The kernel queues some thousands of events, so they are read at least this often.
const POLL: Duration = Duration::from_millis(20);

/// Calls `run`, and returns the files directly in `folders` that any process has opened meanwhile. They are unknown if
/// the kernel cannot watch so many folders, or has dropped an event.
pub(crate) fn opened_during<T>(
    folders: &[PathBuf],
    run: impl FnOnce() -> Result<T>,
) -> Result<(Option<BTreeSet<PathBuf>>, T)> {
    let start = || -> Result<_, Errno> {
        let queue = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        let watch = |folder| Ok((inotify::add_watch(&queue, folder, WatchFlags::OPEN)?, folder));
        let watched = folders.iter().map(watch).collect::<Result<HashMap<_, _>, Errno>>()?;
        Ok((queue, watched))
    };
    let Ok((queue, watched)) = start() else { return Ok((None, run()?)) };
    // Nothing is ever sent. `run` drops the sender when it returns, and the queue is then read a last time.
    let (sender, receiver) = channel::<()>();
    let collect = move || {
        let mut buffer = [MaybeUninit::uninit(); 1 << 16];
        let mut events = inotify::Reader::new(&queue, &mut buffer);
        let (mut opened, mut is_running) = (BTreeSet::new(), true);
        loop {
            match events.next() {
                Err(Errno::AGAIN) if is_running => {
                    is_running = receiver.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout)
                }
                Err(Errno::AGAIN) => return Ok(Some(opened)),
                Ok(event) if !event.events().contains(ReadFlags::QUEUE_OVERFLOW) => {
                    let file = watched.get(&event.wd()).zip(event.file_name());
                    opened.extend(
                        file.map(|(folder, name)| folder.join(OsStr::from_bytes(name.to_bytes()))),
                    );
                }
                _ => return Ok(None),
            }
        }
    };
    in_parallel(collect, || {
        let _sender = sender;
        run()
    })
}
