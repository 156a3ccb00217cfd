//! Chooses between KVM and emulation by trying KVM. In some nested set-ups `/dev/kvm` opens and
//! guests then hang, so its presence proves nothing.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{GuestFault, POLL};
use crate::host::{Cmd, ui};
use crate::platform::Arch;
use crate::vm::Firmware;

/// The time limit for the trial boot. A working KVM needs a fraction of a second, but a busy host or a cold cache can
/// add many seconds. Waiting in vain costs little compared with an emulated boot.
const TRIAL_LIMIT: Duration = Duration::from_secs(30);
/// QEMU prints one of these messages when KVM cannot run the guest. It then pauses the guest, and does not exit.
const KVM_FAILURES: [&str; 2] = ["KVM internal error", "KVM: entry failed"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::vm) enum Accelerator {
    Kvm,
    /// Emulation with two processors. One processor can run QEMU's stale translation of code that the other has just
    /// patched, and the kernel then panics. QEMU 8.1 made that race much rarer.
    Emulation,
    /// Emulation with one processor, which is slower but free of that race.
    SafeEmulation,
}

impl Accelerator {
    /// Chooses KVM if it works. Otherwise it chooses emulation, and prints a note.
    pub(in crate::vm) fn choose(arch: &Arch) -> Result<Self> {
        let (accelerator, note) = Self::choose_quietly(arch)?;
        note.into_iter().for_each(ui::note);
        Ok(accelerator)
    }

    /// Like [`Self::choose`], but returns the note.
    pub(in crate::vm) fn choose_quietly(arch: &Arch) -> Result<(Self, Option<String>)> {
        let note = |fault| format!("the VM is emulated, which is slow: {fault}");
        Ok(kvm_fault(arch)?.map_or((Self::Kvm, None), |fault| (Self::Emulation, Some(note(fault)))))
    }

    /// Returns the options that choose the machine and its processors.
    pub(super) fn machine_options(self, arch: &Arch, firmware: Firmware) -> Vec<String> {
        let for_firmware = match firmware {
            Firmware::Uefi => arch.qemu.uefi_options,
            // Without graphics, SeaBIOS mirrors the screen to the serial port.
            Firmware::Bios => &["-machine", "graphics=off"],
        };
        let common =
            ["-nodefaults", "-no-user-config", "-display", "none", "-machine", arch.qemu.machine];
        let words = common.iter().chain(for_firmware).map(|word| word.to_string());
        words.chain(self.arguments(arch)).collect()
    }

    /// Returns the accelerator to use for a boot that cannot be retried.
    pub(in crate::vm) fn safe(self) -> Self {
        if self == Self::Emulation { Self::SafeEmulation } else { self }
    }

    /// Runs `boot`. After a crash that emulating two processors may have caused, prints a note and retries once on one
    /// processor.
    pub(in crate::vm) fn run<T>(self, mut boot: impl FnMut(Self) -> Result<T>) -> Result<T> {
        let is_crash = |error: &anyhow::Error| {
            error.downcast_ref::<GuestFault>().is_some_and(|fault| fault.is_crash)
        };
        match boot(self) {
            Err(error) if self == Self::Emulation && is_crash(&error) => {
                ui::note(format!(
                    "booting again on one processor, as emulating two can crash a sound guest: {error:#}"
                ));
                boot(Self::SafeEmulation)
            }
            result => result,
        }
    }

    pub(in crate::vm) fn default_timeout(self) -> Duration {
        Duration::from_secs(match self {
            Self::Kvm => 300,
            Self::Emulation | Self::SafeEmulation => 600,
        })
    }

    fn arguments(self, arch: &Arch) -> [String; 6] {
        let (name, cpu) = match self {
            Self::Kvm => ("kvm", "host".into()),
            Self::Emulation | Self::SafeEmulation => {
                let without =
                    arch.qemu.slow_features.iter().map(|feature| format!(",{feature}=off"));
                ("tcg", arch.qemu.emulated_cpu.to_owned() + &String::from_iter(without))
            }
        };
        let processors = if self == Self::SafeEmulation { "1" } else { "2" };
        ["-accel", name, "-cpu", &cpu, "-smp", processors].map(String::from)
    }
}

/// Returns the reason why this host's KVM cannot run a UEFI guest, if a trial shows one. Without QEMU or access to
/// `/dev/kvm` there is no trial, as libvirt may still be able to use KVM.
#[cfg(feature = "libvirt")]
pub(crate) fn nested_kvm_fault(arch: &Arch) -> Result<Option<String>> {
    let can_try = open_kvm().is_ok() && crate::host::find_program(arch.installed_qemu()).is_some();
    if can_try { kvm_fault(arch) } else { Ok(None) }
}

fn open_kvm() -> std::io::Result<std::fs::File> {
    std::fs::File::options().read(true).write(true).open("/dev/kvm")
}

/// Tries KVM with a machine that ends at once. On x86 it has SMM even for a BIOS test, because nested hypervisors that
/// lack SMM have been seen to run SeaBIOS and then fail in the kernel.
fn kvm_fault(arch: &Arch) -> Result<Option<String>> {
    if arch.is_foreign() {
        return Ok(Some(format!("this host is not {arch}")));
    }
    if let Err(error) = open_kvm() {
        return Ok(Some(format!("cannot open /dev/kvm: {error}")));
    }
    let failure = failure_of(trial(arch, Accelerator::Kvm), TRIAL_LIMIT)?;
    Ok(failure.map(|cause| format!("KVM does not work here ({cause})")))
}

fn trial(arch: &Arch, accelerator: Accelerator) -> Cmd {
    Cmd::new(arch.installed_qemu())
        .args(accelerator.machine_options(arch, Firmware::Uefi))
        .arg("-no-reboot")
        .args(arch.qemu.trial_options)
}

fn failure_of(trial: Cmd, limit: Duration) -> Result<Option<String>> {
    let output = tempfile::NamedTempFile::new()?;
    let mut qemu = trial.spawn(output.path())?;
    let deadline = Instant::now() + limit;
    while Instant::now() < deadline {
        let ended = qemu.try_wait()?;
        let printed = std::fs::read_to_string(output.path()).unwrap_or_default();
        let failure =
            printed.lines().find(|line| KVM_FAILURES.iter().any(|failure| line.contains(failure)));
        match (ended, failure) {
            (_, Some(line)) => return Ok(Some(line.to_owned())),
            (Some(status), _) if status.success() => return Ok(None),
            (Some(_), _) => {
                return Ok(Some(printed.lines().last().unwrap_or("no reason given").into()));
            }
            (None, _) => std::thread::sleep(POLL),
        }
    }
    Ok(Some(format!("a trial guest has not ended after {} s", limit.as_secs())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_trial_machine_of_each_architecture_ends_by_itself() {
        for arch in
            Arch::ALL.into_iter().filter(|arch| ksbake_test_kit::have(&[arch.installed_qemu()]))
        {
            let failure = failure_of(trial(arch, Accelerator::Emulation), TRIAL_LIMIT).unwrap();
            assert_eq!(failure, None, "{arch}");
        }
    }

    #[test]
    fn a_slow_trial_passes_and_a_failed_one_gives_its_cause() {
        let paused = "echo 'KVM internal error. Suberror: 1'; echo EAX=0; sleep 999";
        let cases = [
            ("sleep 3", TRIAL_LIMIT, None),
            (paused, TRIAL_LIMIT, Some("KVM internal error. Suberror: 1")),
            ("echo no SMM; exit 1", TRIAL_LIMIT, Some("no SMM")),
            ("sleep 999", Duration::from_secs(1), Some("a trial guest has not ended after 1 s")),
        ];
        for (qemu, limit, expected) in cases {
            let failure = failure_of(Cmd::new("sh").args(["-c", qemu]), limit).unwrap();
            assert_eq!(failure.as_deref(), expected, "{qemu}");
        }
    }
}
