//! Waits until the guest has started every unit that can start without input at its console.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Probe, Script, Sections};
use crate::vm::machine::DeadEnd;

/// The set-up programs that wait for input at the console, and block every unit ordered after them until then.
const INTERACTIVE_UNITS: [&str; 2] = ["initial-setup", "systemd-homed-firstboot"];

/// This is a little longer than the 90 seconds after which systemd gives up on most jobs.
const STALL: Duration = Duration::from_secs(100);

#[derive(Debug, PartialEq, Eq)]
enum Progress {
    Finished,
    /// The boot is still going on. The text names the units whose jobs are running.
    Busy(String),
    /// All running jobs wait for input at the console. The text names their units.
    WaitsForInput(String),
    Stuck(DeadEnd),
}

impl Probe<'_> {
    /// Waits for the boot to finish. Returns the interactive unit that blocks the rest of the boot, if there is one.
    pub(in crate::vm) fn settle(&mut self) -> Result<Option<String>> {
        match self.follow(Duration::MAX)? {
            Progress::Stuck(dead_end) => Err(self.machine.fault(dead_end.describe())),
            Progress::WaitsForInput(unit) => Ok(Some(unit)),
            Progress::Finished | Progress::Busy(_) => Ok(None),
        }
    }

    /// Waits for the boot to get as far as it will. Returns what keeps it from finishing, if that is a fault.
    pub(in crate::vm) fn settle_or_stall(&mut self) -> Result<Option<String>> {
        Ok(match self.follow(STALL)? {
            Progress::Stuck(dead_end) => {
                self.run(&Script::shell(include_str!("remaining.sh"), &[]), "the devices")?;
                Some(dead_end.describe().into())
            }
            Progress::Busy(jobs) => {
                Some(format!("the boot has not finished, and waits for {jobs}"))
            }
            Progress::Finished | Progress::WaitsForInput(_) => None,
        })
    }

    /// Follows the boot until it is no longer busy, or has been busy with the same jobs for the time `patience`.
    fn follow(&mut self, patience: Duration) -> Result<Progress> {
        let script = Script::shell(include_str!("jobs.sh"), &[]);
        let mut goal = "the boot to finish".to_owned();
        let (mut last, mut since) = (Progress::Finished, Instant::now());
        loop {
            let now = progress(&Sections::parse(&self.run(&script, &goal)?.text));
            match &now {
                Progress::Finished | Progress::Stuck(_) => return Ok(now),
                // The state must be seen twice in a row, as such a program exits at once if it has nothing to ask.
                Progress::WaitsForInput(_) if now == last => return Ok(now),
                Progress::Busy(_) if now == last && since.elapsed() > patience => return Ok(now),
                Progress::Busy(jobs) => {
                    goal = format!("the boot to finish (still starting: {jobs})")
                }
                Progress::WaitsForInput(_) => {}
            }
            if now != last {
                (last, since) = (now, Instant::now());
            }
            self.machine.pause(Duration::from_millis(300), &goal)?;
        }
    }
}

fn progress(sections: &Sections) -> Progress {
    let jobs: Vec<(&str, &str)> = sections
        .rows("jobs")
        .filter_map(|row| match row[..] {
            [id, unit, _, state] if id.parse::<u32>().is_ok() => Some((unit, state)),
            _ => None,
        })
        .collect();
    let running: Vec<&str> =
        jobs.iter().filter(|(_, state)| *state == "running").map(|&(unit, _)| unit).collect();
    let is_interactive = |unit: &&str| INTERACTIVE_UNITS.iter().any(|name| unit.starts_with(name));
    match sections.text("state") {
        "maintenance" => Progress::Stuck(DeadEnd::EmergencyShell),
        _ if running.contains(&"selinux-autorelabel.service") => Progress::Stuck(DeadEnd::Relabel),
        "running" | "degraded" if jobs.is_empty() => Progress::Finished,
        _ if !running.is_empty() && running.iter().all(is_interactive) => {
            Progress::WaitsForInput(running.join(", "))
        }
        _ => Progress::Busy(running.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_boot_is_settled_when_no_job_can_go_on_by_itself() {
        let setup = "7 initial-setup.service start running\n1 multi-user.target start waiting";
        let cases = [
            ("running", "", Progress::Finished),
            ("degraded", "No jobs running.", Progress::Finished),
            ("", "Failed to connect to bus", Progress::Busy(String::new())),
            ("running", "9 a.service start running", Progress::Busy("a.service".into())),
            ("", setup, Progress::WaitsForInput("initial-setup.service".into())),
            (
                "",
                &format!("{setup}\n9 a.service start running"),
                Progress::Busy("initial-setup.service, a.service".into()),
            ),
            ("maintenance", "", Progress::Stuck(DeadEnd::EmergencyShell)),
            ("", "3 selinux-autorelabel.service start running", Progress::Stuck(DeadEnd::Relabel)),
        ];
        for (state, jobs, expected) in cases {
            let sections = Sections::parse(&format!("@@ state\n{state}\n@@ jobs\n{jobs}\n"));
            assert_eq!(progress(&sections), expected, "{state} {jobs}");
        }
    }
}
