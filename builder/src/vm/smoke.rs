//! Runs the smoke test: one boot that must come up healthy and, under UEFI, a second boot without the enrolled
//! certificate, which shim must refuse.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use uuid::Uuid;

use super::checks::boot_chain::{self, Signed};
use super::checks::units::{self, Units};
use super::checks::{addresses, firewall, first_login, reach, remote, script, storage, system};
use super::lan::{Addresses, Lan};
use super::machine::{
    Accelerator, DeadEnd, Flash, GuestFault, Machine, Milestone, Setup, Start, machine_uuid,
    require_same_image,
};
use super::probe::{self, Probe, Script};
use super::report::{Check, Outcome, Report};
use super::uefi::Uefi;
use super::{Expectations, Firmware, Options};
use crate::error::bad_input;
use crate::host::ui::{Stage, log};
use crate::image::Files;
use crate::platform::Arch;

/// Boots the image and checks it. A guest that fails or never comes up also yields a report, and [`Report::publish`]
/// gives the verdict. An error means that the test itself could not be run.
pub(crate) fn smoke_test(
    files: &Files,
    arch: &'static Arch,
    expectations: &Expectations,
    options: &Options,
    stage: &Stage,
) -> Result<Report> {
    Lan::with(Addresses::of(&expectations.network), |lan| {
        run(files, arch, expectations, options, stage, lan)
    })
}

fn run(
    files: &Files,
    arch: &'static Arch,
    expectations: &Expectations,
    options: &Options,
    stage: &Stage,
    lan: &Lan,
) -> Result<Report> {
    let started = Instant::now();
    expectations.passphrases.iter().for_each(log::hide);
    if options.firmware == Firmware::Bios && arch.bios_modules.is_none() {
        return Err(bad_input!("the image is for {arch}, which has no BIOS; leave out --firmware"));
    }
    let script = options.script.as_deref().map(Script::read).transpose()?;
    let uefi = (options.firmware == Firmware::Uefi).then(|| Uefi::load(files, arch)).transpose()?;
    let chosen = Accelerator::choose(arch)?;
    let accelerator = if options.state.is_some() { chosen.safe() } else { chosen };
    let test = Test { files, arch, expectations, options, stage, lan, accelerator, script };

    let mut checks = Vec::new();
    let booted = accelerator.run(|accelerator| {
        checks.clear();
        test.first_boot(accelerator, uefi.as_ref(), &mut checks)
    });
    if let Some(fault) = guest_fault(booted)? {
        // The guest may have failed half-way through the checks, after "boot" was recorded as passed.
        checks.retain(|check| check.name != "boot");
        checks.insert(0, Check::failed("boot", fault));
    } else if let Some(uefi) = &uefi {
        checks.push(match guest_fault(test.refused_boot(uefi.unenrolled()?))? {
            None => Check::passed("refusal", "without the enrolment, shim refuses to boot it"),
            Some(fault) => Check::failed("refusal", fault),
        });
    }
    for check in &mut checks {
        check.waive_if(expectations.waived.iter().any(|name| name == check.name));
    }
    let name = files.disk.file_name().unwrap_or_default().to_string_lossy();
    let firmware = if uefi.is_some() { "UEFI" } else { "BIOS" };
    Ok(Report { title: format!("{name} ({firmware})"), checks, time: started.elapsed() })
}

/// Separates a fault of the guest, which is a test result, from a fault of the host, which is an error.
fn guest_fault(result: Result<()>) -> Result<Option<String>> {
    match result {
        Ok(()) => Ok(None),
        Err(error) => Ok(Some(error.downcast::<GuestFault>()?.to_string())),
    }
}

struct Test<'a> {
    files: &'a Files,
    arch: &'static Arch,
    expectations: &'a Expectations,
    options: &'a Options,
    stage: &'a Stage,
    lan: &'a Lan,
    accelerator: Accelerator,
    script: Option<Script>,
}

impl Test<'_> {
    fn first_boot(
        &self,
        accelerator: Accelerator,
        uefi: Option<&Uefi>,
        checks: &mut Vec<Check>,
    ) -> Result<()> {
        let (step, log_name) = match uefi {
            Some(_) => ("booting under Secure Boot", "console"),
            None => ("booting with SeaBIOS", "console-bios"),
        };
        self.stage.step(step);
        let state = self.options.state.as_deref();
        let uuid = machine_uuid(state)?;
        if let Some(state) = state {
            require_same_image(state, &self.files.disk)?;
        }
        let seed = self.expectations.may_have_cloud_init.then(|| first_login::seed(uuid));
        let setup = Setup {
            accelerator,
            state,
            uuid,
            seed: seed.transpose()?,
            ..self.setup(uefi.map(Uefi::enrolled), log_name)
        };
        let mut probe = Probe::connect(Machine::start(&setup, self.stage)?)?;
        let blocking_unit = probe.settle()?;
        let seconds = probe.machine.age().as_secs();
        let mut detail = match &blocking_unit {
            None => format!("finished in {seconds} s"),
            Some(unit) => format!("waits for a person in {unit} after {seconds} s"),
        };
        if accelerator != self.accelerator {
            detail.push_str(", on one processor, after a crash on two");
        }
        checks.push(Check::passed("boot", detail));

        self.stage.step("checking the guest");
        let signed = uefi.map(|uefi| &uefi.signed);
        self.examine(&mut probe, signed, setup.uuid, blocking_unit.as_deref(), checks)?;
        if let Some(script) = &self.script {
            self.stage.step("running the script");
            checks.push(script::check(&mut probe, script)?);
        }
        if state.is_some() {
            self.stage.step("shutting down");
            probe.power_off()?;
        }
        Ok(())
    }

    fn examine(
        &self,
        probe: &mut Probe,
        signed: Option<&Signed>,
        uuid: Uuid,
        blocking_unit: Option<&str>,
        checks: &mut Vec<Check>,
    ) -> Result<()> {
        let expected = self.expectations;
        let planned: Vec<String> =
            expected.services.iter().map(|name| units::full_name(name)).collect();
        let planned: Vec<&str> = planned.iter().map(String::as_str).collect();
        let facts = probe.facts(&[&planned[..], &[remote::AGENT_UNIT]].concat())?;
        let units = Units::of(&facts);

        if let Some(signed) = signed {
            checks.extend(boot_chain::check(&facts, signed));
        }
        checks.extend(storage::check(&facts, expected));
        checks.extend(units.check(probe, &planned, &expected.waived, blocking_unit)?);
        checks.push(system::machine_id(&facts, uuid));
        checks.push(system::selinux(&facts, expected.selinux));
        if expected.may_have_cloud_init {
            checks.extend(first_login::cloud_init(probe, blocking_unit)?);
        }
        checks.extend(first_login::prompt(&facts));
        checks.extend(addresses::hostname(&facts, &expected.network));
        let ipv4 = addresses::ipv4(probe, &units, &expected.network, &self.lan.addresses)?;
        let ipv6 = addresses::ipv6(probe, &expected.network, &self.lan.addresses)?;
        let ipv4_fits_lan = expected
            .network
            .static_v4
            .is_none_or(|(address, _)| address == self.lan.addresses.guest);
        let ipv6_fits_lan = expected
            .network
            .static_v6
            .is_none_or(|(address, _)| self.lan.addresses.is_in_network6(address));
        let has_ipv4 = ipv4_fits_lan && ipv4.outcome == Outcome::Passed;
        let has_ipv6 = ipv6_fits_lan && ipv6.outcome == Outcome::Passed;
        checks.extend([ipv4, ipv6]);
        checks.extend(reach::check(probe, self.lan, [has_ipv4, has_ipv6])?);
        checks.extend(remote::ssh(probe, &facts, &expected.sshd, has_ipv4)?);
        checks.push(firewall::check(probe, expected.firewall.as_ref(), has_ipv4)?);
        checks.push(remote::guest_agent(&mut probe.machine, &units)?);
        Ok(())
    }

    fn refused_boot(&self, flash: Flash) -> Result<()> {
        self.stage.step("booting without the enrolment");
        let mut machine = Machine::start(&self.setup(Some(flash), "console-refusal"), self.stage)?;
        machine.wait("shim's refusal", |machine| {
            if machine.console.milestone >= Milestone::Kernel || probe::has_greeted(machine) {
                return Err(
                    machine.fault("the kernel starts although the certificate is not enrolled")
                );
            }
            Ok((machine.console.dead_end == Some(DeadEnd::ShimRefusal)).then_some(()))
        })
    }

    fn setup(&self, flash: Option<Flash>, log_name: &str) -> Setup<'_> {
        let console_log = self.options.log_prefix.clone().map(|prefix| {
            let mut path = prefix.into_os_string();
            path.push(format!(".{log_name}.log"));
            PathBuf::from(path)
        });
        Setup {
            start: Start::Boot,
            image: &self.files.disk,
            arch: self.arch,
            flash,
            accelerator: self.accelerator,
            disk_bus: self.options.disk_bus,
            uuid: Uuid::new_v4(),
            oem_strings: probe::credentials(self.arch, &self.expectations.passphrases, false),
            passphrases: &self.expectations.passphrases,
            timeout: self.options.timeout.unwrap_or(self.accelerator.default_timeout()),
            console_log,
            state: None,
            seed: None,
            lan: self.lan,
        }
    }
}
