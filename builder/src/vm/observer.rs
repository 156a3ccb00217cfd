//! Boots a machine to see one thing: whether it comes up, or who refuses it.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use ksbake_kickstarts::Secret;
use ksbake_signing::VariableStore;
use tempfile::TempDir;
use uuid::Uuid;

use super::lan::{Addresses, Lan};
use super::machine::{Accelerator, DeadEnd, Flash, GuestFault, Machine, Setup, kept_files};
use super::probe::{self, Probe, Script, Sections};
use super::{DiskBus, uefi};
use crate::firmware::{self, StoreFile};
use crate::host::files::{copy_tree, remove_any};
use crate::host::ui::Stage;

/// A boot gets this many times the usual limit if it runs a script or is meant to fail. A script may build an initrd
/// or re-encrypt a volume, and an initrd waits for minutes for a volume that is missing.
const PATIENCE: u32 = 4;
const TYPING_PAUSE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refuser {
    Firmware,
    Shim,
    Loader,
    Stub,
    Initrd,
}

pub(crate) enum Observation {
    Booted {
        command_line: String,
        /// The names in `/run`, one a line.
        run_files: String,
        /// By index.
        pcrs: Vec<(u8, String)>,
        /// The exit status and the output of the boot's script.
        script: Option<(u8, String)>,
    },
    /// The refusal was seen in this line of the console.
    Refused { by: Refuser, line: String },
    /// The console showed this one of the boot's signs.
    Sign { index: usize, line: String },
    /// What happened instead.
    Neither(String),
}

/// A machine that is off.
#[derive(Clone)]
pub(crate) struct StoredMachine {
    pub(crate) image: PathBuf,
    pub(crate) store: VariableStore,
    /// Typed at the boot's prompts.
    pub(crate) passphrases: Vec<Secret>,
    /// One for each boot that it has had. Each overlay rests on the one before, and the last has the TPM.
    folders: Vec<Rc<TempDir>>,
}

impl StoredMachine {
    pub(crate) fn new(image: &Path, store: &VariableStore, passphrases: Vec<Secret>) -> Self {
        passphrases.iter().for_each(crate::host::ui::log::hide);
        Self { image: image.into(), store: store.clone(), passphrases, folders: Vec::new() }
    }
}

/// How one boot is made and watched.
#[derive(Clone, Default)]
pub(crate) struct Boot {
    /// Names the console's log.
    pub(crate) name: String,
    /// Is added to the kernel's command line.
    pub(crate) smbios: &'static str,
    pub(crate) without_tpm: bool,
    /// Runs in bash once the system is up.
    pub(crate) script: Option<String>,
    /// Texts on the console that end the boot.
    pub(crate) signs: Vec<&'static str>,
    /// Is typed again and again once the guest is in emergency mode.
    pub(crate) emergency_keys: Option<&'static str>,
}

pub(crate) struct Observer {
    code: Vec<u8>,
    accelerator: Accelerator,
    timeout: Option<Duration>,
    log_folder: Option<PathBuf>,
}

impl Observer {
    /// `vars` names `store` in messages.
    pub(crate) fn new(
        store: &VariableStore,
        vars: &Path,
        timeout: Option<Duration>,
        log_folder: Option<PathBuf>,
    ) -> Result<Self> {
        let code = uefi::host_flash(store.as_bytes(), vars)?.code;
        Ok(Self { code, accelerator: Accelerator::choose()?, timeout, log_folder })
    }

    /// Boots a throw-away copy of `stored`.
    pub(crate) fn observe(
        &self,
        stored: &StoredMachine,
        boot: &Boot,
        stage: &Stage,
    ) -> Result<Observation> {
        Ok(self.start(stored, boot, stage, false)?.0)
    }

    /// Boots a copy of `stored`, and shuts that down. Returns it, with the status and the output of the script.
    pub(crate) fn advance(
        &self,
        stored: &StoredMachine,
        boot: &Boot,
        stage: &Stage,
    ) -> Result<(StoredMachine, (u8, String))> {
        let (observation, folder) = self.start(stored, boot, stage, true)?;
        let result = match observation {
            Observation::Booted { script, .. } => script.unwrap_or_default(),
            Observation::Refused { line, .. }
            | Observation::Sign { line, .. }
            | Observation::Neither(line) => {
                return Err(anyhow!("the machine did not boot: {line}"));
            }
        };
        let [image, vars, _] = kept_files(folder.path());
        let mut next =
            StoredMachine { image, store: StoreFile::read(&vars)?.store, ..stored.clone() };
        next.folders.push(folder.into());
        Ok((next, result))
    }

    fn start(
        &self,
        stored: &StoredMachine,
        boot: &Boot,
        stage: &Stage,
        shuts_down: bool,
    ) -> Result<(Observation, TempDir)> {
        let folder = tempfile::Builder::new().prefix("ksbake-tamper-").tempdir()?;
        let mut oem_strings = probe::credentials(&stored.passphrases);
        if !boot.smbios.is_empty() {
            oem_strings.push(format!("io.systemd.stub.kernel-cmdline-extra={}", boot.smbios));
        }
        let timeout = self.timeout.unwrap_or(self.accelerator.default_timeout());
        let is_long = boot.script.is_some() || boot.emergency_keys.is_some();
        let mut setup = Setup {
            image: &stored.image,
            flash: Some(Flash {
                code: self.code.clone(),
                vars: stored.store.as_bytes().into(),
                has_tpm: !boot.without_tpm,
                // As in the VMs of `ksbake import --strict`.
                hides_setup: firmware::is_strict(&stored.store),
            }),
            accelerator: self.accelerator,
            disk_bus: DiskBus::default(),
            uuid: Uuid::from_u128(1),
            lan: &Lan::without_servers(Addresses::of(&Default::default()), String::new()),
            oem_strings,
            passphrases: &stored.passphrases,
            timeout: timeout * if is_long { PATIENCE } else { 1 },
            console_log: self
                .log_folder
                .as_ref()
                .map(|logs| logs.join(format!("{}.log", boot.name))),
            state: Some(folder.path()),
        };
        let observed = self.accelerator.run(|accelerator| {
            setup.accelerator = accelerator;
            // A boot that is made again after a crash starts from the same state.
            let files = kept_files(folder.path());
            files.iter().try_for_each(|file| remove_any(file))?;
            if let Some(last) = stored.folders.last() {
                copy_tree(&kept_files(last.path())[2], &files[2])?;
            }
            watch(Machine::start(&setup, stage)?, boot, shuts_down)
        });
        let observation = observed.or_else(|error| {
            error.downcast::<GuestFault>().map(|it| Observation::Neither(it.to_string()))
        })?;
        Ok((observation, folder))
    }
}

fn watch(mut machine: Machine, boot: &Boot, shuts_down: bool) -> Result<Observation> {
    if let Some(end) = wait_for_outcome(&mut machine, boot)? {
        return Ok(end);
    }
    let mut probe = Probe::connect(machine)?;
    let script = Script::shell(include_str!("probe/measurements.sh"), &[]);
    let facts = Sections::parse(&probe.run(&script, "the guest's measurements")?.text);
    let pcrs = facts
        .rows("pcrs")
        .filter_map(|row| Some((row.first()?.parse().ok()?, row.get(1)?.to_string())));
    let output =
        boot.script.as_ref().map(|text| probe.run(&Script::bash(text), "the case's script"));
    let script = output.transpose()?.map(|output| (output.status, output.text));
    if shuts_down {
        probe.power_off()?;
    }
    Ok(Observation::Booted {
        command_line: facts.text("cmdline").into(),
        run_files: facts.text("run").into(),
        pcrs: pcrs.collect(),
        script,
    })
}

/// Returns None once the system is up.
fn wait_for_outcome(machine: &mut Machine, boot: &Boot) -> Result<Option<Observation>> {
    machine.console.sought.clone_from(&boot.signs);
    let mut next_typing = None;
    machine.wait("a refusal, or the booted system", |machine| {
        if let Some((index, line)) = machine.console.found.take() {
            return Ok(Some(Some(Observation::Sign { index, line })));
        }
        if let Some(keys) = boot.emergency_keys {
            if machine.console.dead_end.take_if(|end| *end == DeadEnd::EmergencyShell).is_some() {
                next_typing.get_or_insert(Instant::now() + TYPING_PAUSE);
            }
            if let Some(time) = next_typing.as_mut().filter(|time| **time <= Instant::now()) {
                machine.type_on_console(keys);
                *time += TYPING_PAUSE;
            }
        }
        let by = match machine.console.dead_end {
            Some(DeadEnd::FirmwareRefusal) => Refuser::Firmware,
            Some(DeadEnd::ShimRefusal) => Refuser::Shim,
            Some(DeadEnd::LoaderRefusal) => Refuser::Loader,
            Some(DeadEnd::StubRefusal) => Refuser::Stub,
            Some(DeadEnd::FalseRoot) => Refuser::Initrd,
            _ => return Ok((!machine.probe.unread.is_empty()).then_some(None)),
        };
        Ok(Some(Some(Observation::Refused { by, line: machine.console.dead_end_line.clone() })))
    })
}
