//! The jobs that run once in each machine made from an image.

use super::{File, UNITS, file, unit_file};

/// The name, script and unit of each job. A job runs at boot as long as `/var/lib/ksbake/NAME` exists.
const JOBS: [(&str, &str, &str); 3] = [
    ("import", include_str!("files/import.sh"), include_str!("files/ksbake-import.service")),
    (
        "first-boot",
        include_str!("files/first-boot.sh"),
        include_str!("files/ksbake-first-boot.service"),
    ),
    ("grow", include_str!("files/grow.sh"), include_str!("files/ksbake-grow.service")),
];
/// The units that an image enables: those that every machine has, plus one for each first-boot job.
pub(crate) fn enabled_units() -> Vec<String> {
    let jobs = JOBS.map(|(name, ..)| format!("ksbake-{name}.service"));
    UNITS.map(String::from).into_iter().chain(jobs).collect()
}

/// The files of each job, and a preset that keeps the units enabled.
pub(crate) fn files() -> Vec<File> {
    let mut files = Vec::new();
    for (name, script, unit) in JOBS {
        files.push(unit_file(&format!("ksbake-{name}.service"), unit));
        files.push(file(format!("/usr/libexec/ksbake/{name}"), script, 0o755));
        files.push(file(format!("/var/lib/ksbake/{name}"), "", 0o644));
    }
    let presets: String = enabled_units().iter().map(|unit| format!("enable {unit}\n")).collect();
    files.push(file("/etc/systemd/system-preset/10-ksbake.preset", presets, 0o644));
    files
}
