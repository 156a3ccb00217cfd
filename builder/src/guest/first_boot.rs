//! The jobs that run once in each machine made from an image.

use super::{File, UNITS, file};

/// A job, which runs at boot as long as `/var/lib/ksbake/NAME` exists.
struct Job {
    name: &'static str,
    script: &'static str,
    unit: &'static str,
    /// The text of that file, which tells some jobs what to do.
    marker: String,
    /// The path and the text of another file that the job needs.
    helper: Option<(&'static str, &'static str)>,
}

macro_rules! job {
    ($name:literal, $helper:expr) => {
        Job {
            name: $name,
            script: include_str!(concat!("files/", $name, ".sh")),
            unit: include_str!(concat!("files/ksbake-", $name, ".service")),
            marker: String::new(),
            helper: $helper,
        }
    };
}

const IMPORT: Job = job!("import", None);
const FIRST_BOOT: Job = job!("first-boot", None);
const GROW: Job =
    job!("grow", Some(("/usr/libexec/ksbake/share.awk", include_str!("files/share.awk"))));
const SECRETS: Job = job!("secrets", None);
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

/// Returns the patterns of the secrets that a first boot can make, with those that belong together in one list. They
/// are the labels in the job's script.
pub(crate) fn secret_patterns() -> impl Iterator<Item = Vec<&'static str>> {
    let script = SECRETS.script;
    let labels = script.lines().filter(|line| line.starts_with("    /"));
    labels.map(|line| line.trim().trim_end_matches(')').split(" | ").collect())
}

/// What decides the jobs of an image.
pub(crate) struct FirstBoot {
    /// The volumes that share the space of a larger disk.
    pub(crate) growth: String,
    /// The secrets that the build has removed.
    pub(crate) secrets: String,
    /// Whether the consoles ask for an account if nobody could log in.
    pub(crate) may_ask_for_account: bool,
    pub(crate) has_cloud_init: bool,
}

impl FirstBoot {
    fn jobs(&self) -> impl Iterator<Item = Job> {
        let always = [IMPORT, FIRST_BOOT, Job { marker: self.growth.clone(), ..GROW }];
        let optional = [
            (!self.secrets.is_empty()).then(|| Job { marker: self.secrets.clone(), ..SECRETS }),
            self.may_ask_for_account.then_some(ACCOUNT),
            self.has_cloud_init.then_some(CLOUD_INIT),
        ];
        always.into_iter().chain(optional.into_iter().flatten())
    }

    /// The units that an image enables: those that every machine has, plus one for each first-boot job.
    pub(crate) fn enabled_units(&self) -> Vec<String> {
        let jobs = self.jobs().map(|job| format!("ksbake-{}.service", job.name));
        UNITS.map(String::from).into_iter().chain(jobs).collect()
    }

    /// The files of each job, and a preset that keeps the units enabled.
    pub(crate) fn files(&self) -> Vec<File> {
        let mut files = Vec::new();
        for Job { name, script, unit, marker, helper } in self.jobs() {
            files.push(file(format!("/etc/systemd/system/ksbake-{name}.service"), unit, 0o644));
            files.push(file(format!("/usr/libexec/ksbake/{name}"), script, 0o755));
            files.push(file(format!("/var/lib/ksbake/{name}"), marker, 0o644));
            files.extend(helper.map(|(path, text)| file(path, text, 0o644)));
        }
        let presets: String =
            self.enabled_units().iter().map(|unit| format!("enable {unit}\n")).collect();
        files.push(file("/etc/systemd/system-preset/10-ksbake.preset", presets, 0o644));
        files
    }
}
