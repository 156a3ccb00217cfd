//! Prints the summary of a finished build: how long each stage took, which files were made, and how to run the image.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use crate::firmware::{Firmware, StoreFormat};
use crate::host::shell_word;
use crate::host::ui::{self, StageTimes};
use crate::image::{Files, Part};
use crate::platform::{Arch, Target};
use crate::size::Size;

/// The folder from which libvirt's QEMU is allowed to read disks.
const POOL: &str = "/var/lib/libvirt/images";
/// The folders in which libosinfo looks for its database.
const OSINFO_DATABASES: [&str; 2] = ["/usr/share/osinfo", "/etc/osinfo"];
/// The start of a command that copies a file for root alone, and fails if the copy exists. `cp --no-clobber` may succeed
/// without copying, and the VM would then boot the old disk.
const COPY: &str = "sudo sh -Cc 'umask 077 && cat \"$0\" >";
const GENERIC_OSINFO: &str = "linux2022";

/// What the summary says about an image.
pub(super) struct Outline<'a> {
    pub(super) name: &'a str,
    /// The operating system, if it is known.
    pub(super) system: Option<&'a Target>,
    pub(super) arch: &'static Arch,
    pub(super) disk: Size,
    /// The firmware that the image's variables are for.
    pub(super) firmware: &'a Firmware,
}

pub(super) fn stage_times(times: &StageTimes) {
    let mut times = times.list();
    times.push(("total", times.iter().map(|(_, time)| *time).sum::<Duration>()));
    ui::say("");
    for (name, time) in times {
        ui::say(&format!("{name:>12} {:7.1} s", time.as_secs_f32()));
    }
}

pub(super) fn outcome(outline: &Outline, files: &Files, tested: bool) -> Result<String> {
    let stored = Size::from_bytes(fs_err::metadata(&files.disk)?.len());
    let state = if tested { "booted and checked" } else { "not booted" };
    let system = outline.system.map(|system| format!("{system}, ")).unwrap_or_default();
    let disk = format!("{system}{stored} for a disk of {}, {state}", outline.disk);
    let mut rows = Vec::new();
    for part in Part::between(Part::Disk, Part::Log) {
        let what = if part == Part::Disk { &disk } else { part.description() };
        rows.extend(files.find(part)?.map(|path| (path.display().to_string(), what)));
    }
    let width = rows.iter().map(|(path, _)| path.chars().count()).max().unwrap_or(0);
    let listing: String =
        rows.iter().map(|(path, what)| format!("{path:width$}  {what}\n")).collect();
    Ok(format!("\n{listing}\n{}", import(outline, files)))
}

fn import(outline: &Outline, files: &Files) -> String {
    // The name is sanitised, as commas and quotes are special in virt-install's options, and libvirt restricts VM
    // names.
    let name =
        outline.name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c), "-");
    let (disk, vars) = (format!("{POOL}/{name}.qcow2"), format!("{POOL}/{name}.vars.fd"));
    let (arch, firmware) = (outline.arch, outline.firmware);
    let code = firmware.code.display();
    let (smm, secure) = match arch.firmware.has_smm {
        true => (" --features smm.state=on", "loader.secure=yes,"),
        false => ("", ""),
    };
    let emulation = if arch.is_foreign() {
        format!("--arch {arch} --virt-type qemu --cpu {} ", arch.qemu.emulated_cpu)
    } else {
        String::new()
    };
    let machine = format!("{emulation}--machine {}{smm}", arch.qemu.machine);
    let in_flash = format!(
        "loader={code},loader.readonly=yes,loader.type=pflash,{secure}nvram.template={vars}"
    );
    let (boot, formats) = match firmware.format {
        StoreFormat::Raw => (in_flash, String::new()),
        StoreFormat::Qcow2 => (
            in_flash,
            " \\\n    --xml ./os/loader/@format=qcow2 --xml ./os/nvram/@format=qcow2".into(),
        ),
        // libvirt takes this for UEFI only with the firmware's own template, so our copy is the VM's store itself.
        StoreFormat::Json => (
            format!("loader={code},loader.type=rom"),
            format!(" \\\n    --xml ./os/varstore/@path={vars}"),
        ),
    };
    let (image, store) = (shell_word(&files.disk), shell_word(files.path(Part::Variables)));
    // The command repeats the path that ksbake was started by, as ksbake is not on the `PATH` after `ci/demo` or when
    // it runs from a build folder.
    let program = shell_word(std::env::args_os().next().unwrap_or_else(|| "ksbake".into()));
    let key = "io.systemd.credential.binary:ksbake.ssh-keys=$(cat ~/.ssh/id_*.pub | base64 -w0)";
    let strict =
        if outline.system.is_some_and(Target::has_unsigned_shim) { " --strict" } else { "" };
    let osinfo = osinfo_name(outline.system, &OSINFO_DATABASES.map(Path::new));
    format!(
        "To run it under Secure Boot, and log in with your ssh key:\n\n  \
         sudo {program} import {image} --name {name} --user admin --ssh-key ~/.ssh/id_ed25519.pub{strict} --wait\n\n\
         Or without ksbake, with the key for root:\n\n  \
         {COPY}{disk}' {image} &&\n  \
         {COPY}{vars}' {store} &&\n  \
         sudo virt-install --import --name {name} --memory 2048 --vcpus 2 --osinfo {osinfo} \\\n    \
         --disk {disk} {machine} --graphics none --noautoconsole \\\n    \
         --boot {}{formats} \\\n    \
         --sysinfo \"oemStrings.entry0={key}\"\n",
        shell_word(boot)
    )
}

/// Returns the system's name for `--osinfo`. virt-install refuses a name that its database lacks, so if this host has a
/// database, the name is the closest one in it.
fn osinfo_name(system: Option<&Target>, databases: &[&Path]) -> String {
    let has = |file: &str| databases.iter().any(|folder| folder.join(file).exists());
    let mut entries = system.into_iter().flat_map(Target::osinfo);
    let entry = entries.find(|entry| !has("os") || has(&entry.file()));
    entry.map_or(GENERIC_OSINFO.into(), |entry| entry.short_id())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_printed_system_is_one_that_the_hosts_database_knows() {
        let cases: [(&[&str], &str); 4] = [
            (&[], "fedora44"),
            (&["fedora-44.xml", "fedora-unknown.xml"], "fedora44"),
            (&["fedora-42.xml", "fedora-unknown.xml"], "fedora-unknown"),
            (&["fedora-42.xml"], "linux2022"),
        ];
        let fedora = Target::new("fedora", Some("44")).unwrap();
        for (files, expected) in cases {
            let database = tempfile::tempdir().unwrap();
            let vendor = database.path().join("os/fedoraproject.org");
            for file in files {
                std::fs::create_dir_all(&vendor).unwrap();
                std::fs::write(vendor.join(file), "").unwrap();
            }
            assert_eq!(osinfo_name(Some(&fedora), &[database.path()]), expected, "{files:?}");
        }
    }
}
