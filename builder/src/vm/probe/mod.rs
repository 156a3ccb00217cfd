//! Runs scripts in a guest whose image holds no test code.
//!
//! The credential `tmpfiles.extra` has the initrd write a unit and a small shell script into `/run`,
//! which lasts into the real system. That works from systemd 252 on, whereas `systemd.extra-unit`
//! needs 256 and a generator that SELinux may confine. The script takes requests on a virtio port.

mod script;
mod sections;
mod settle;

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ksbake_kickstarts::Secret;
pub(super) use script::Script;
pub(super) use sections::Sections;

use super::machine::{DeadEnd, Machine, Milestone};
use crate::formats::text::credential;
use crate::host::ui::log;
use crate::platform::Arch;

const GREETING: &str = "ksbake-probe";
/// A script is stopped this long before the machine's deadline, so that its output still reaches the host.
const MARGIN_SECONDS: u64 = 5;

/// If the initrd has no systemd, the probe is installed too late for the boot to start it. This rule starts it when a
/// port is plugged in.
const START_AT_NEW_PORT: &str = concat!(
    r#"f- /run/udev/rules.d/90-ksbake-probe.rules - - - - ACTION=="add", SUBSYSTEM=="virtio-ports", "#,
    r#"TAG+="systemd", ENV{SYSTEMD_WANTS}+="ksbake-probe.service""#,
    "\n"
);

/// The credentials that install the probe and unlock the guest's disks.
pub(super) fn credentials(
    arch: &Arch,
    passphrases: &[Secret],
    starts_at_new_port: bool,
) -> Vec<String> {
    let rule = if starts_at_new_port { START_AT_NEW_PORT } else { "" };
    let mut credentials = vec![credential("tmpfiles.extra", &(tmpfiles() + rule))];
    for unit in ["emergency.service", "dracut-emergency.service"] {
        let name = format!("systemd.unit-dropin.{unit}");
        let text = include_str!("emergency.conf").replace("{port}", arch.serial_port);
        credentials.push(credential(&name, &text));
    }
    if !passphrases.is_empty() {
        let all: Vec<&str> = passphrases.iter().map(Secret::expose).collect();
        credentials.push(credential("cryptsetup.passphrase", &all.join("\0")));
    }
    credentials
}

/// Returns the tmpfiles.d lines that install the probe. The real system reads them again after the initrd, perhaps
/// confined by SELinux, and the `-` modifier keeps an error there from failing the tmpfiles unit.
fn tmpfiles() -> String {
    let units = "/run/systemd/system";
    let unit = "ksbake-probe.service";
    let file = |path: &str, text: &str| format!("f~- {path} - - - - {}\n", STANDARD.encode(text));
    let link = |target| format!("L- {units}/{target}.target.wants/{unit} - - - - ../{unit}\n");
    file("/run/ksbake-probe/serve.sh", include_str!("serve.sh"))
        + &file(&format!("{units}/{unit}"), include_str!("ksbake-probe.service"))
        + &link("sysinit")
        + &link("emergency")
}

pub(super) struct Output {
    pub(super) status: u8,
    /// The last MiB of the script's standard output and standard error, combined.
    pub(super) text: String,
}

/// A machine whose probe has answered.
pub(super) struct Probe<'a> {
    pub(super) machine: Machine<'a>,
}

impl<'a> Probe<'a> {
    /// Waits for the probe of a machine that was started with [`credentials`].
    pub(super) fn connect(mut machine: Machine<'a>) -> Result<Self> {
        let goal = "the probe, which needs systemd 252 or later in the initrd";
        machine.wait(goal, |machine| Ok(has_greeted(machine).then_some(())))?;
        machine.console.milestone = Milestone::System;
        Ok(Self { machine })
    }

    /// Runs `script` to its end. `goal` follows the words "waiting for" in the message of a timeout.
    pub(super) fn run(&mut self, script: &Script, goal: &str) -> Result<Output> {
        self.run_while(script, goal, || Ok(()))
    }

    /// Like [`Self::run`], but calls `meanwhile` again and again until the script has ended.
    pub(super) fn run_while(
        &mut self,
        script: &Script,
        goal: &str,
        mut meanwhile: impl FnMut() -> Result<()>,
    ) -> Result<Output> {
        let seconds = self.machine.time_left().as_secs().saturating_sub(MARGIN_SECONDS).max(1);
        self.machine.probe.send(script.request(seconds));
        let header =
            self.machine.wait(goal, |machine| meanwhile().map(|()| machine.probe.line()))?;
        if header == GREETING {
            return Err(self.machine.fault(DeadEnd::Restart.describe()));
        }
        let Some((status, length)) = parse_header(&header) else {
            return Err(self.machine.fault(&format!("the probe answered {header:?}")));
        };
        let bytes: Vec<u8> = self.machine.wait(goal, |machine| {
            let unread = &mut machine.probe.unread;
            Ok((unread.len() >= length).then(|| unread.drain(..length).collect()))
        })?;
        let text = String::from_utf8_lossy(&bytes)
            .replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), "");
        log::line(&format!("The guest answered, with status {status}:\n{text}"));
        Ok(Output { status, text })
    }

    pub(super) fn power_off(&mut self) -> Result<()> {
        let script = Script::shell("systemctl poweroff --no-block", &[]);
        self.machine.probe.send(script.request(self.machine.time_left().as_secs().max(1)));
        self.machine.wait_for_end()
    }

    /// Collects the facts that the checks need, including the properties of `units` and of every enabled service.
    pub(super) fn facts(&mut self, units: &[&str]) -> Result<Sections> {
        let script = Script::shell(include_str!("facts.sh"), units);
        let facts = Sections::parse(&self.run(&script, "the guest to describe itself")?.text);
        if !facts.has("end") {
            return Err(self.machine.fault("timed out while the guest described itself"));
        }
        Ok(facts)
    }

    /// Returns the reason why the guest's firewall may keep a TCP port closed, if there is one.
    pub(super) fn firewall_objection(&mut self, port: u16) -> Result<Option<String>> {
        let script = Script::shell(include_str!("firewall.sh"), &[&port.to_string()]);
        let output = self.run(&script, "the firewall's settings")?;
        Ok(Sections::parse(&output.text).text("reason").lines().next().map(str::to_owned))
    }
}

pub(super) fn has_greeted(machine: &mut Machine) -> bool {
    machine.probe.line().is_some_and(|line| line == GREETING)
}

fn parse_header(line: &str) -> Option<(u8, usize)> {
    let (status, length) = line.split_once(' ')?;
    Some((status.parse().ok()?, length.trim().parse().ok()?))
}
