//! Watches the serial console of a machine that libvirt runs, and answers its LUKS prompts.

use std::time::Instant;

use anyhow::{Result, anyhow};
use ksbake_kickstarts::Secret;

use super::{Console, Unlocker};

pub(crate) struct Attendant {
    console: Console,
    unlocker: Unlocker,
}

impl Attendant {
    pub(crate) fn new(passphrases: &[Secret]) -> Result<Self> {
        Ok(Self { console: Console::new(None)?, unlocker: Unlocker::new(passphrases) })
    }

    /// Takes the console's new output, and returns what to type. Each passphrase is typed once.
    pub(crate) fn answer(&mut self, output: &[u8]) -> Result<Option<String>> {
        let (lines, now) = (self.console.feed(output), Instant::now());
        self.unlocker.watch(&lines, &self.console.unfinished_line(), now);
        self.unlocker.answer(now).map_err(|why| anyhow!(why))
    }

    /// Returns the console's last lines, each prefixed with a newline and a bar.
    pub(crate) fn tail(&self) -> String {
        self.console.tail()
    }
}
