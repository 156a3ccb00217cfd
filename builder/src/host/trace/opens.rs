//! Collects the files that any process opens in some folders, with inotify.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

pub(super) struct Opens<'a> {
    queue: Option<(OwnedFd, HashMap<i32, &'a PathBuf>)>,
    /// This is `None` if the kernel cannot watch so many folders, or has dropped an event.
    pub(super) opened: Option<BTreeSet<PathBuf>>,
}

impl<'a> Opens<'a> {
    pub(super) fn watch(folders: &'a [PathBuf]) -> Self {
        let start = || -> Result<_, Errno> {
            let queue = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
            let watch =
                |folder| Ok((inotify::add_watch(&queue, folder, WatchFlags::OPEN)?, folder));
            let watched = folders.iter().map(watch).collect::<Result<_, Errno>>()?;
            Ok((queue, watched))
        };
        let queue = start().ok();
        Self { opened: queue.is_some().then(BTreeSet::new), queue }
    }

    /// Empties the kernel's queue, which holds only some thousands of events.
    pub(super) fn read(&mut self) {
        let Some((queue, watched)) = &self.queue else { return };
        let mut buffer = [MaybeUninit::uninit(); 1 << 16];
        let mut events = inotify::Reader::new(queue, &mut buffer);
        while let Some(opened) = &mut self.opened {
            match events.next() {
                Err(Errno::AGAIN) => return,
                Ok(event) if !event.events().contains(ReadFlags::QUEUE_OVERFLOW) => {
                    // An event without a name is about the folder itself.
                    let name = event.file_name().map_or(&b""[..], |name| name.to_bytes());
                    opened.extend(
                        watched.get(&event.wd()).map(|folder| folder.join(OsStr::from_bytes(name))),
                    );
                }
                _ => self.opened = None,
            }
        }
    }
}
