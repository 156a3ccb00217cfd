//! A non-blocking pair of named pipes to one of QEMU's character devices.
//!
//! A socket would not do: it holds only a few hundred of the serial port's one-byte writes, and QEMU drops the rest.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result};
use rustix::fs::{CWD, Mode, OFlags};

/// A guest that writes without end must not fill the host's memory.
const MAX_UNREAD_BYTES: usize = 8 << 20;

pub(in crate::vm) struct Channel {
    to_guest: File,
    from_guest: File,
    unsent: Vec<u8>,
    pub(in crate::vm) unread: Vec<u8>,
}

impl Channel {
    /// Makes the pipes that `-chardev pipe` looks for at `path`.
    pub(super) fn new(path: &Path) -> Result<Self> {
        let pipe = |suffix| {
            let path = path.with_extension(suffix);
            let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC;
            rustix::fs::mkfifoat(CWD, &path, Mode::RUSR | Mode::WUSR)
                .and_then(|()| rustix::fs::open(&path, flags, Mode::empty()))
                .map(File::from)
                .with_context(|| format!("cannot make the pipe {}", path.display()))
        };
        Ok(Self {
            to_guest: pipe("in")?,
            from_guest: pipe("out")?,
            unsent: Vec::new(),
            unread: Vec::new(),
        })
    }

    pub(in crate::vm) fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.unsent.extend(bytes.as_ref());
    }

    /// Makes the pipes as large as the kernel lets any user, so that each exchange moves more.
    pub(super) fn widen(self) -> Self {
        for pipe in [&self.to_guest, &self.from_guest] {
            let _ = rustix::pipe::fcntl_setpipe_size(pipe, 1 << 20);
        }
        self
    }

    pub(in crate::vm) fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// Takes the next whole line, without its newline.
    pub(in crate::vm) fn line(&mut self) -> Option<String> {
        let end = self.unread.iter().position(|&byte| byte == b'\n')?;
        let line: Vec<u8> = self.unread.drain(..=end).collect();
        Some(String::from_utf8_lossy(&line[..end]).into_owned())
    }

    /// Sends and receives whatever can be transferred without blocking. We hold both ends of each pipe, so the only
    /// possible error is "would block".
    pub(in crate::vm) fn exchange(&mut self) {
        if !self.unsent.is_empty() {
            let sent = self.to_guest.write(&self.unsent).unwrap_or(0);
            self.unsent.drain(..sent);
        }
        let room = MAX_UNREAD_BYTES.saturating_sub(self.unread.len());
        let _ = (&self.from_guest).take(room as u64).read_to_end(&mut self.unread);
    }
}
