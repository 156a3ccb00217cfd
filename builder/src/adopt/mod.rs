//! Switches the running system from booting through GRUB to booting locally signed UKIs. It does so only by adding
//! files and the package `ksbake-boot`. On a machine that already has its own UKIs, it upgrades that package.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use fs_err as fs;
use serde::{Deserialize, Serialize};

use crate::error::bad_input;
use crate::formats::cmdline::split_arguments;
use crate::formats::esp::OWN_FOLDER;
use crate::formats::os_release::OsRelease;
use crate::guest::{COMMAND, CONFIG, File, Settings, boot_package, file};
use crate::host::files::{self, remove_any};
use crate::host::{Cmd, Tree, find_program, ui};
use crate::platform::{Arch, BootProgram, HostSystem};
use std::io::Write;

const RECORD: &str = "/var/lib/ksbake/adopted.json";
const RECORD_FORMAT: u32 = 2;
const ESP_PLACES: [&str; 3] = ["/boot/efi", "/efi", "/boot"];
const CMDLINE: &str = "/etc/kernel/cmdline";

/// The list of the files that `undo` removes. It is written before any of those files.
#[derive(Serialize, Deserialize)]
struct Record {
    format: u32,
    files: Vec<String>,
}

pub(crate) fn adopt(dry_run: bool) -> Result<()> {
    let is_new = !Path::new(CONFIG).try_exists()?;
    if is_new && !Path::new("/sys/firmware/efi").exists() {
        return Err(bad_input!(
            "this machine was started by BIOS, and only UEFI can start a UKI; nothing was changed"
        ));
    }
    require_root()?;
    let (system, token) = identify()?;
    require_packages(system)?;
    let recorded = read_record()?.map(|record| record.files).unwrap_or_default();
    let files = if is_new { first_settings(system, &token)? } else { Vec::new() };
    let (name, package) = boot_package::make(system.family())?;
    if dry_run {
        let writes: String = files.iter().map(|file| format!("write {}\n", file.path)).collect();
        let first_time = format!(
            "make a key in /var/lib/ksbake/key, and ask shim to trust it\n\
             sign systemd-boot into {OWN_FOLDER} on the ESP\n\
             add the boot entry \"ksbake\", which comes first once the key is trusted\n"
        );
        return ui::print(&format!(
            "{writes}install {name}\nbuild and sign each UKI that is missing or out of date\n{}Nothing was changed.\n",
            if is_new { &first_time } else { "" }
        ));
    }

    // A machine from one of our images gets no record, as there is nothing to undo.
    if is_new {
        let paths = recorded.into_iter().chain(files.iter().map(|file| file.path.clone()));
        let record = Record { format: RECORD_FORMAT, files: paths.collect() };
        write(&file(RECORD, serde_json::to_string_pretty(&record)?, 0o644))?;
    }
    files.iter().try_for_each(write)?;
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join(&name), package)?;
    let relay = |line: &str| line.strip_prefix("ksbake-boot: ").into_iter().for_each(ui::say);
    let finish = || {
        command(system.family().install_file).arg(folder.path().join(&name)).run_watching(relay)?;
        // The package has run this, but does not fail with it.
        Cmd::new(COMMAND).arg("update").run()?;
        // It exits with 1 while the key waits for its approval.
        let mut report = String::new();
        Cmd::new(COMMAND).arg("status").status(|line| report.extend([line, "\n"]))?;
        ui::print(&report)
    };
    finish().context("the machine boots as it did before; mend this, and run `ksbake adopt` again")
}

fn command(words: &[&str]) -> Cmd {
    Cmd::new(words[0]).args(&words[1..])
}

/// Returns the configuration files for a machine that is adopted for the first time. Files that the machine already has
/// are left out, so that they are not overwritten.
fn first_settings(system: HostSystem, token: &str) -> Result<Vec<File>> {
    let esp = find_esp()?;
    let mut files = vec![
        file(CMDLINE, running_cmdline()?, 0o644),
        file(format!("{esp}/loader/loader.conf"), "timeout 3\neditor no\n", 0o644),
    ];
    files.extend(entry_for_grub(esp)?);
    files.retain(|file| !Path::new(&file.path).exists());
    if let Some(cmdline) = files.iter().find(|file| file.path == CMDLINE) {
        ui::note(format!("the UKIs get this boot's command line: {}", cmdline.contents.trim()));
    }
    files.push(
        Settings { family: system.family(), esp, token, owns_disk: false, bios: None }.file(),
    );
    Ok(files)
}

pub(crate) fn undo(dry_run: bool) -> Result<()> {
    require_root()?;
    let record = read_record()?
        .ok_or_else(|| bad_input!("this machine was not adopted, so there is nothing to undo"))?;
    if dry_run {
        let removals: String = record.files.iter().map(|path| format!("remove {path}\n")).collect();
        return ui::print(&format!(
            "remove the boot entry \"ksbake\", its loaders and its UKIs\nremove ksbake-boot\n{removals}Nothing was changed.\n"
        ));
    }
    if Path::new(COMMAND).exists() && Path::new(CONFIG).exists() {
        Cmd::new("systemctl").args(["disable", "--now", "ksbake-boot.service"]).run()?;
        Cmd::new(COMMAND).arg("leave").run()?;
    }
    // An earlier release's adoption has no package, and its files are in the record.
    if Path::new(boot_package::PROGRAM_FOLDER).exists() {
        command(identify()?.0.family().remove_package).arg(boot_package::NAME).run()?;
    }
    for path in record
        .files
        .iter()
        .map(String::as_str)
        .chain(["/var/lib/ksbake/built", RECORD])
        .map(Path::new)
    {
        remove_any(path)?;
        for folder in path.ancestors().skip(1) {
            if folder.to_string_lossy().contains("ksbake") {
                // This removes the folder only if it is empty.
                let _ = fs::remove_dir(folder);
            }
        }
    }
    ui::print(
        "The old boot entry starts this machine again. The key stays in /var/lib/ksbake/key; if it is enrolled,\n\
         `mokutil --delete /var/lib/ksbake/key/cert.der` withdraws it.\n",
    )
}

fn require_root() -> Result<()> {
    ensure!(
        rustix::process::geteuid().is_root(),
        "adopt changes how this machine boots; run it with sudo"
    );
    Ok(())
}

fn read_record() -> Result<Option<Record>> {
    let Some(text) = files::if_present(fs::read_to_string(RECORD))? else { return Ok(None) };
    let record: Record =
        serde_json::from_str(&text).with_context(|| format!("{RECORD} is damaged"))?;
    ensure!(record.format <= RECORD_FORMAT, "{RECORD} is from a later ksbake; use that one");
    Ok(Some(record))
}

fn write(file: &File) -> Result<()> {
    let path = Path::new(&file.path);
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    files::replace(path, |mut out| Ok(out.write_all(file.contents.as_bytes())?))?;
    // FAT has no file modes, and may refuse to set one.
    let _ = fs::set_permissions(path, PermissionsExt::from_mode(file.mode));
    Ok(())
}

/// Returns the kind of system that this machine runs, and the `ID` from its os-release.
fn identify() -> Result<(HostSystem, String)> {
    let text = std::fs::read_to_string("/etc/os-release").context("cannot read /etc/os-release")?;
    let os_release = OsRelease::new(&text);
    let id = os_release.get("ID").unwrap_or_default();
    let system = HostSystem::identify(&os_release).ok_or_else(|| {
        bad_input!("adopt knows the kernel hooks of Debian and Fedora, and {id} is like neither")
    })?;
    ensure!(!Arch::host().is_foreign(), "adopt does not know this machine's architecture");
    Ok((system, id.to_owned()))
}

fn find_esp() -> Result<&'static str> {
    let is_fat = |place: &&str| {
        let kinds =
            Cmd::new("findmnt").args(["--noheadings", "--output=FSTYPE", "--mountpoint", place]);
        Path::new(place).join("EFI").is_dir()
            && kinds.output().is_ok_and(|output| output.contains("vfat"))
    };
    ESP_PLACES.into_iter().find(is_fat).ok_or_else(|| {
        bad_input!("no EFI system partition is mounted at {}; mount it", ESP_PLACES.join(", "))
    })
}

fn require_packages(system: HostSystem) -> Result<()> {
    let has_program = |names: &[&str]| names.iter().any(|name| find_program(name).is_some());
    let has_file =
        |pattern: &str| Tree::new("/").find(pattern).is_ok_and(|found| !found.is_empty());
    let has_efi =
        |program: BootProgram| program.patterns(Arch::host()).iter().any(|path| has_file(path));
    let needs = [
        ("mokutil", has_program(&["mokutil"])),
        ("openssl", has_program(&["openssl"])),
        ("python3", has_program(&["python3"])),
        ("sbsign", has_program(&["sbsign", "pesign"])),
        ("ukify", has_program(&["ukify", "objcopy"]) || has_file("/usr/lib/systemd/ukify")),
        ("systemd-stub", has_efi(BootProgram::Stub)),
        ("shim", has_efi(BootProgram::Shim)),
    ];
    let missing = needs.into_iter().filter(|(_, is_met)| !is_met);
    let packages: Vec<_> = missing.flat_map(|(need, _)| system.packages_for(need)).collect();
    if !packages.is_empty() {
        let manager = system.family().install_program;
        bail!("nothing was changed; first run: sudo {manager} install {}", packages.join(" "));
    }
    Ok(())
}

/// Returns the running kernel's command line, without the arguments that GRUB adds for its own way of loading.
fn running_cmdline() -> Result<String> {
    let mut arguments = split_arguments(&fs::read_to_string("/proc/cmdline")?);
    arguments.retain(|argument| {
        !argument.starts_with("BOOT_IMAGE=") && !argument.starts_with("initrd=")
    });
    Ok(arguments.join(" ") + "\n")
}

/// Returns a loader entry that starts GRUB, if GRUB is on the ESP. systemd-boot falls back to this entry when no UKI
/// has a boot attempt left.
fn entry_for_grub(esp: &str) -> Result<Option<File>> {
    let found = Tree::new(esp).find(&format!("/EFI/*/grub{}.efi", Arch::host().efi_name))?;
    let mut others = found.iter().filter(|path| !path.starts_with(OWN_FOLDER));
    let grub = others.clone().find(|path| !path.starts_with("/EFI/BOOT/")).or(others.next());
    Ok(grub.map(|path| {
        file(
            format!("{esp}/loader/entries/ksbake-grub.conf"),
            format!("title GRUB\nefi {path}\n"),
            0o644,
        )
    }))
}
