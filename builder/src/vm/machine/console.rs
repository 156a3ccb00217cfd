//! Follows the serial console: keeps its log, and tells how far the boot is and whether it has gone wrong.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};

use super::terminal::Terminal;
use crate::host::ui::log;

const TAIL_LINES: usize = 25;
const MAX_LOGGED_BYTES: usize = 32 << 20;

/// A stage that the boot has reached. If the guest has no serial console, the middle stages are never seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::vm) enum Milestone {
    Firmware,
    Loader,
    Kernel,
    Initrd,
    System,
}

const MILESTONES: [(&str, Milestone); 9] = [
    ("BdsDxe: starting Boot", Milestone::Loader),
    ("Booting from Hard Disk", Milestone::Loader),
    ("EFI stub:", Milestone::Kernel),
    ("] Linux version ", Milestone::Kernel),
    ("Run /init as init process", Milestone::Initrd),
    ("running in system mode", Milestone::Initrd),
    ("Initrd Root Device", Milestone::Initrd),
    ("Switching root", Milestone::System),
    ("Remount Root and Kernel File Systems", Milestone::System),
];

impl Milestone {
    pub(in crate::vm) fn name(self) -> &'static str {
        match self {
            Self::Firmware => "firmware",
            Self::Loader => "boot loader",
            Self::Kernel => "kernel",
            Self::Initrd => "initrd",
            Self::System => "system start-up",
        }
    }
}

/// An event after which the boot cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::vm) enum DeadEnd {
    NothingToBoot,
    FirmwareRefusal,
    ShimRefusal,
    LoaderRefusal,
    StubRefusal,
    LoaderError,
    FalseRoot,
    Panic,
    EmergencyShell,
    FirstBootQuestions,
    Relabel,
    Restart,
}

const DEAD_ENDS: [(&str, DeadEnd); 24] = [
    ("No bootable option or device", DeadEnd::NothingToBoot),
    ("No bootable device", DeadEnd::NothingToBoot),
    ("Start PXE over IPv", DeadEnd::NothingToBoot),
    ("UEFI Interactive Shell", DeadEnd::NothingToBoot),
    ("): Access Denied", DeadEnd::FirmwareRefusal),
    ("Verification failed: (0x1A) Security Violation", DeadEnd::ShimRefusal),
    ("bad shim ", DeadEnd::LoaderRefusal),
    ("Error loading kernel image: ", DeadEnd::StubRefusal),
    ("Error loading inner kernel", DeadEnd::StubRefusal),
    ("Error registering initrd", DeadEnd::StubRefusal),
    ("ksbake-guard: refusing to start", DeadEnd::FalseRoot),
    ("Something has gone seriously wrong", DeadEnd::LoaderError),
    ("start_image() returned", DeadEnd::LoaderError),
    ("grub rescue>", DeadEnd::LoaderError),
    ("Minimal BASH-like line editing", DeadEnd::LoaderError),
    ("you need to load the kernel first", DeadEnd::LoaderError),
    ("Kernel panic - not syncing", DeadEnd::Panic),
    ("Freezing execution", DeadEnd::Panic),
    ("You are in emergency mode", DeadEnd::EmergencyShell),
    ("Entering emergency mode", DeadEnd::EmergencyShell),
    ("Cannot open access to console", DeadEnd::EmergencyShell),
    ("Please configure your system", DeadEnd::FirstBootQuestions),
    ("relabel is required", DeadEnd::Relabel),
    ("reboot: Restarting system", DeadEnd::Restart),
];

impl DeadEnd {
    pub(in crate::vm) fn describe(self) -> &'static str {
        match self {
            Self::NothingToBoot => "the firmware found nothing to boot on the disk",
            Self::FirmwareRefusal => "the firmware refused the first boot loader",
            Self::ShimRefusal => "shim refused the next program: no enrolled certificate admits it",
            Self::LoaderRefusal => {
                "the loader may not start its entry: no enrolled certificate admits it"
            }
            Self::StubRefusal => "the UKI's stub may not start its kernel",
            Self::LoaderError => "the boot loader gave up",
            Self::FalseRoot => "a file system is not on the machine's own encrypted volume",
            Self::Panic => "the kernel or systemd crashed",
            Self::EmergencyShell => "the guest fell into the emergency shell",
            Self::FirstBootQuestions => {
                "systemd-firstboot stops the boot to ask for a locale, keymap, time zone or root password"
            }
            Self::Relabel => "SELinux wants to relabel the file systems",
            Self::Restart => "the guest restarted itself",
        }
    }
}

pub(in crate::vm) struct Console {
    terminal: Terminal,
    tail: VecDeque<String>,
    log: Option<File>,
    logged: usize,
    started: Instant,
    pub(in crate::vm) milestone: Milestone,
    /// The first dead end that the console showed.
    pub(in crate::vm) dead_end: Option<DeadEnd>,
    pub(in crate::vm) dead_end_line: String,
    /// Returns true for an event that this machine may go on after.
    pub(in crate::vm) tolerates: fn(DeadEnd) -> bool,
    /// Texts to watch for in addition to the dead ends.
    pub(in crate::vm) stop_texts: Vec<&'static str>,
    /// The index of the first of `stop_texts` that the console showed, and the line that held it.
    pub(in crate::vm) stop_text_seen: Option<(usize, String)>,
}

impl Console {
    pub(super) fn new(log: Option<&Path>) -> Result<Self> {
        let create = |path: &Path| {
            File::create(path).with_context(|| format!("cannot create the log {}", path.display()))
        };
        Ok(Self {
            terminal: Terminal::default(),
            tail: VecDeque::new(),
            log: log.map(create).transpose()?,
            logged: 0,
            started: Instant::now(),
            milestone: Milestone::Firmware,
            dead_end: None,
            dead_end_line: String::new(),
            tolerates: |_| false,
            stop_texts: Vec::new(),
            stop_text_seen: None,
        })
    }

    /// Returns the lines that `bytes` complete.
    pub(super) fn feed(&mut self, bytes: &[u8]) -> Vec<String> {
        let lines = self.terminal.feed(bytes);
        for line in &lines {
            self.scan(line);
            self.record(line);
        }
        self.scan(&self.unfinished_line());
        lines
    }

    pub(super) fn unfinished_line(&self) -> String {
        self.terminal.unfinished_line()
    }

    /// Returns the console's last lines, each prefixed with a newline and a bar.
    pub(super) fn tail(&self) -> String {
        let unfinished = log::redact(&self.unfinished_line());
        let lines = self.tail.iter().chain([&unfinished]).filter(|line| !line.is_empty());
        lines.flat_map(|line| ["\n| ", line]).collect()
    }

    fn scan(&mut self, line: &str) {
        self.milestone = self.milestone.max(find(&MILESTONES, line).unwrap_or(self.milestone));
        let trimmed = line.trim_matches(|c: char| !c.is_ascii_graphic());
        if self.stop_text_seen.is_none() {
            let index = self.stop_texts.iter().position(|text| line.contains(text));
            self.stop_text_seen = index.map(|index| (index, trimmed.to_owned()));
        }
        if self.dead_end.is_none() {
            let denials = [
                "Access denied",
                "Access Denied",
                "Security violation",
                "Security Policy Violation",
            ];
            let by_loader = line.contains("Error loading ")
                && !line.contains("ignoring")
                && denials.iter().any(|text| line.contains(text));
            let found = find(&DEAD_ENDS, line).or(by_loader.then_some(DeadEnd::LoaderRefusal));
            self.dead_end = found.filter(|end| !(self.tolerates)(*end));
            trimmed.clone_into(&mut self.dead_end_line);
        }
    }

    fn record(&mut self, line: &str) {
        // Lines that only draw the frame of a firmware dialogue would push its message out of the tail.
        if !line.contains(char::is_alphanumeric) {
            return;
        }
        let line = log::redact(line);
        if let Some(file) = self.log.as_mut().filter(|_| self.logged < MAX_LOGGED_BYTES) {
            let entry = format!("{:6.1} {line}\n", self.started.elapsed().as_secs_f32());
            self.logged += entry.len();
            // A failed write is ignored, as the verdict does not depend on the log.
            let _ = file.write_all(entry.as_bytes());
        }
        if self.tail.len() == TAIL_LINES {
            self.tail.pop_front();
        }
        self.tail.push_back(line);
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.record(&self.unfinished_line());
    }
}

fn find<T: Copy>(table: &[(&str, T)], line: &str) -> Option<T> {
    table.iter().find(|(marker, _)| line.contains(marker)).map(|&(_, value)| value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_console_tells_the_stage_and_the_first_dead_end() {
        let cases = [
            ("", Milestone::Firmware, None),
            (
                "Booting from Hard Disk...\r\ngrub rescue> ",
                Milestone::Loader,
                Some(DeadEnd::LoaderError),
            ),
            (
                "BdsDxe: failed to load Boot0001 from Pci(0x2,0x0): Access Denied\n>>Start PXE over IPv4.",
                Milestone::Firmware,
                Some(DeadEnd::FirmwareRefusal),
            ),
            (
                "[    0.0] Linux version 6.12\n[    3.1] Kernel panic - not syncing: VFS\n",
                Milestone::Kernel,
                Some(DeadEnd::Panic),
            ),
            ("Switching root.\nsystemd 257 running in system mode\n", Milestone::System, None),
        ];
        for (text, milestone, dead_end) in cases {
            let mut console = Console::new(None).unwrap();
            console.feed(text.as_bytes());
            assert_eq!((console.milestone, console.dead_end), (milestone, dead_end), "{text}");
        }
    }
}
