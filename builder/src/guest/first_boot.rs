//! The jobs that run once in each machine made from an image.

use super::{File, UNITS, file, unit_file};

/// A job, which runs at boot as long as `/var/lib/ksbake/NAME` exists.
struct Job {
    name: &'static str,
    script: &'static str,
    unit: &'static str,
    /// The path and the text of another file that the job needs.
    helper: Option<(&'static str, &'static str)>,
}

macro_rules! job {
    ($name:literal, $helper:expr) => {
        Job {
            name: $name,
            script: include_str!(concat!("files/", $name, ".sh")),
            unit: include_str!(concat!("files/ksbake-", $name, ".service")),
            helper: $helper,
        }
    };
}

const IN_EVERY_IMAGE: [Job; 3] =
    [job!("import", None), job!("first-boot", None), job!("grow", None)];
const ACCOUNT: Job = job!(
    "account",
    Some((
        "/etc/systemd/system/ksbake-account@.service",
        include_str!("files/ksbake-account@.service")
    ))
);
const CLOUD_INIT: Job = job!(
    "cloud-init",
    Some(("/etc/cloud/cloud.cfg.d/10-ksbake-first-boot.cfg", include_str!("files/cloud-init.cfg")))
);

/// What decides the jobs of an image.
pub(crate) struct FirstBoot {
    /// Whether the consoles ask for an account if nobody could log in.
    pub(crate) may_ask_for_account: bool,
    pub(crate) has_cloud_init: bool,
}

impl FirstBoot {
    fn jobs(&self) -> impl Iterator<Item = Job> {
        let optional = [
            self.may_ask_for_account.then_some(ACCOUNT),
            self.has_cloud_init.then_some(CLOUD_INIT),
        ];
        IN_EVERY_IMAGE.into_iter().chain(optional.into_iter().flatten())
    }

    /// The units that an image enables: those that every machine has, plus one for each first-boot job.
    pub(crate) fn enabled_units(&self) -> Vec<String> {
        let jobs = self.jobs().map(|job| format!("ksbake-{}.service", job.name));
        UNITS.map(String::from).into_iter().chain(jobs).collect()
    }

    /// The files of each job, and a preset that keeps the units enabled.
    pub(crate) fn files(&self) -> Vec<File> {
        let mut files = Vec::new();
        for Job { name, script, unit, helper } in self.jobs() {
            files.push(unit_file(&format!("ksbake-{name}.service"), unit));
            files.push(file(format!("/usr/libexec/ksbake/{name}"), script, 0o755));
            files.push(file(format!("/var/lib/ksbake/{name}"), "", 0o644));
            files.extend(helper.map(|(path, text)| file(path, text, 0o644)));
        }
        let presets: String =
            self.enabled_units().iter().map(|unit| format!("enable {unit}\n")).collect();
        files.push(file("/etc/systemd/system-preset/10-ksbake.preset", presets, 0o644));
        files
    }
}
