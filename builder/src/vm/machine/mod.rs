//! A running QEMU machine on a throw-away overlay. Every wait goes through [`Machine::wait`], which
//! keeps the console flowing and gives up at a dead end or the deadline. Dropping the machine kills it.

mod accelerator;
#[cfg(feature = "libvirt")]
mod attendant;
mod channel;
mod console;
mod folder;
mod migration;
mod monitor;
mod qemu;
mod smbios;
mod terminal;
mod tpm;
mod unlock;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub(super) use accelerator::Accelerator;
use anyhow::{Result, bail};
pub(super) use channel::Channel;
use console::Console;
pub(super) use console::{DeadEnd, Milestone};
pub(crate) use folder::{disk_format, make_overlay};
pub(super) use folder::{kept_files, machine_uuid, require_same_image};
use ksbake_kickstarts::Secret;
use ksbake_signing::VariableStore;
pub(super) use migration::saved_disk;
use tempfile::TempDir;
use unlock::Unlocker;
use uuid::Uuid;
#[cfg(feature = "libvirt")]
pub(crate) use {accelerator::nested_kvm_fault, attendant::Attendant};

use super::DiskBus;
use super::lan::Lan;
use crate::host::ui::{Stage, log};
use crate::host::{Cmd, Process};
use crate::platform::Arch;

/// The fw_cfg file by which OVMF, from release 202505 on, can be told to offer no setup menu.
pub(crate) const SETUP_SWITCH: &str = "opt/org.tianocore/FirmwareSetupSupport";
const POLL: Duration = Duration::from_millis(20);
const QEMU_LOG: &str = "qemu.log";

/// The UEFI firmware's program and variables, and the options of such a machine.
#[derive(Clone)]
pub(super) struct Flash {
    pub(super) code: Vec<u8>,
    pub(super) vars: VariableStore,
    /// Whether the machine has a TPM.
    pub(super) has_tpm: bool,
    /// Whether the firmware is asked to offer no setup menu.
    pub(super) hides_setup: bool,
}

impl Flash {
    pub(super) fn new(code: Vec<u8>, vars: VariableStore) -> Self {
        Self { code, vars, has_tpm: true, hides_setup: false }
    }
}

/// How a machine starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Start {
    Boot,
    /// It boots, and may be saved with [`Machine::save`].
    BootToSave,
    /// It waits for [`Machine::restore`].
    Resume,
}

#[derive(Clone)]
pub(super) struct Setup<'a> {
    pub(super) start: Start,
    pub(super) image: &'a Path,
    pub(super) arch: &'static Arch,
    /// The UEFI firmware. With `None` the machine boots SeaBIOS, and has no TPM.
    pub(super) flash: Option<Flash>,
    pub(super) accelerator: Accelerator,
    pub(super) disk_bus: DiskBus,
    pub(super) uuid: Uuid,
    pub(super) lan: &'a Lan,
    pub(super) oem_strings: Vec<String>,
    /// The contents of a second disk, with a seed for cloud-init.
    pub(super) seed: Option<Vec<u8>>,
    /// The passphrases to type at LUKS prompts on the console.
    pub(super) passphrases: &'a [Secret],
    pub(super) timeout: Duration,
    pub(super) console_log: Option<PathBuf>,
    /// A folder that holds the overlay, the variables and the TPM state, in place of the throw-away folder.
    pub(super) state: Option<&'a Path>,
}

/// An error that the guest caused, rather than the host. Its message names the boot stage that was reached, and ends
/// with the console's last lines.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub(super) struct GuestFault {
    text: String,
    /// Whether the guest panicked or powered off unexpectedly.
    is_crash: bool,
}

/// A running VM. The order of the fields matters: QEMU and swtpm must be dropped before their folder is removed.
pub(super) struct Machine<'a> {
    qemu: Process,
    _swtpm: Option<Process>,
    folder: TempDir,
    serial: Channel,
    monitor: Channel,
    pub(super) probe: Channel,
    pub(super) agent: Channel,
    pub(super) console: Console,
    address: std::net::Ipv4Addr,
    unlocker: Unlocker,
    stage: &'a Stage,
    announced: Milestone,
    started: Instant,
    timeout: Duration,
}

impl<'a> Machine<'a> {
    pub(super) fn start(setup: &Setup, stage: &'a Stage) -> Result<Self> {
        let folder = folder::prepare(setup)?;
        let [serial, monitor, probe, agent] =
            qemu::CHANNELS.map(|name| Channel::new(&folder.path().join(name)));
        let mut monitor = monitor?;
        monitor.send("{\"execute\":\"qmp_capabilities\"}\n");
        let has_tpm = setup.flash.as_ref().is_some_and(|flash| flash.has_tpm);
        Ok(Self {
            serial: serial?,
            monitor,
            probe: probe?,
            agent: agent?,
            console: Console::new(setup.console_log.as_deref())?,
            _swtpm: has_tpm.then(|| tpm::start(folder.path(), setup.start)).transpose()?,
            qemu: Cmd::new(setup.arch.installed_qemu())
                .args(qemu::arguments(setup, &folder.path().to_string_lossy()))
                .spawn(&folder.path().join(QEMU_LOG))?,
            folder,
            address: setup.lan.addresses.guest,
            unlocker: Unlocker::new(setup.passphrases),
            stage,
            announced: Milestone::Firmware,
            started: Instant::now(),
            timeout: setup.timeout,
        })
    }

    pub(super) fn type_on_console(&mut self, keys: &str) {
        self.serial.send(keys);
    }

    /// Waits for a guest that has been told to power off.
    pub(super) fn wait_for_end(&mut self) -> Result<()> {
        self.wait("the guest to power off", |machine| Ok(machine.qemu.try_wait()?.map(drop)))
            .or_else(|error| self.qemu.try_wait()?.map(drop).ok_or(error))
    }

    /// Hands the machine to the user. It has no time limit from now on, and no text on its console ends it.
    pub(super) fn hand_over(&mut self) {
        self.timeout = Duration::from_secs(u32::MAX.into());
        self.console.tolerates = |_| true;
        self.announced = Milestone::System;
        self.stage.hide();
    }

    pub(super) fn has_ended(&mut self) -> Result<bool> {
        Ok(self.qemu.try_wait()?.is_some_and(|status| status.success()))
    }

    pub(super) fn age(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn time_left(&self) -> Duration {
        self.timeout.saturating_sub(self.age())
    }

    /// Runs the machine until `poll` returns a value. `goal` follows the words "waiting for" in the message of a
    /// timeout.
    pub(super) fn wait<T>(
        &mut self,
        goal: &str,
        mut poll: impl FnMut(&mut Self) -> Result<Option<T>>,
    ) -> Result<T> {
        loop {
            // The exit status is checked first, so that the exchange below reads all that QEMU wrote before it ended.
            let ended = self.qemu.try_wait()?;
            self.exchange()?;
            if let Some(value) = poll(self)? {
                return Ok(value);
            }
            if let Some(dead_end) = self.console.dead_end {
                return Err(self.report(dead_end.describe(), dead_end == DeadEnd::Panic));
            }
            match ended {
                Some(status) if status.success() => {
                    return Err(self.report("the guest powered off, or its kernel panicked", true));
                }
                Some(status) => bail!("QEMU failed ({status}){}", self.qemu_output()),
                None if self.time_left().is_zero() => {
                    let seconds = self.timeout.as_secs();
                    return Err(
                        self.fault(&format!("timed out after {seconds} s, waiting for {goal}"))
                    );
                }
                None => std::thread::sleep(POLL),
            }
        }
    }

    /// Like [`Self::wait`], but returns `None` if `poll` has no value after `limit`.
    pub(super) fn wait_up_to<T>(
        &mut self,
        limit: Duration,
        goal: &str,
        mut poll: impl FnMut(&mut Self) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let end = Instant::now() + limit;
        self.wait(goal, |machine| {
            let value = poll(machine)?;
            Ok((value.is_some() || Instant::now() >= end).then_some(value))
        })
    }

    /// Lets the guest run for a while.
    pub(super) fn pause(&mut self, time: Duration, goal: &str) -> Result<()> {
        self.wait_up_to(time, goal, |_| Ok(None::<()>)).map(drop)
    }

    pub(super) fn fault(&self, what: &str) -> anyhow::Error {
        self.report(what, false)
    }

    fn report(&self, what: &str, is_crash: bool) -> anyhow::Error {
        let tail = match self.console.tail() {
            tail if tail.is_empty() => "The serial console stayed empty.".to_owned(),
            tail => format!("The serial console's last lines:{tail}"),
        };
        log::line(&format!("QEMU's output:{}", self.qemu_output()));
        let stage = self.console.milestone.name();
        GuestFault { text: format!("{what}\nLast stage seen: {stage}. {tail}"), is_crash }.into()
    }

    fn exchange(&mut self) -> Result<()> {
        for channel in [&mut self.serial, &mut self.monitor, &mut self.probe, &mut self.agent] {
            channel.exchange();
        }
        let now = Instant::now();
        let bytes = std::mem::take(&mut self.serial.unread);
        if !bytes.is_empty() {
            let lines = self.console.feed(&bytes);
            self.unlocker.watch(&lines, &self.console.unfinished_line(), now);
        }
        if let Some(keys) = self.unlocker.answer(now).map_err(|why| self.fault(&why))? {
            self.serial.send(keys);
        }
        if self.announced < self.console.milestone {
            self.announced = self.console.milestone;
            self.stage.step(format!("{} ({} s)", self.announced.name(), self.age().as_secs()));
        }
        Ok(())
    }

    fn qemu_output(&self) -> String {
        let output = std::fs::read(self.folder.path().join(QEMU_LOG)).unwrap_or_default();
        String::from_utf8_lossy(&output)
            .lines()
            .take(15)
            .flat_map(|line| ["\n  | ", line])
            .collect()
    }
}
