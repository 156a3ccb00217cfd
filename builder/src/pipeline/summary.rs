//! Prints the summary of a finished build: how long each stage took, which files were made, and how to run the image.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use crate::firmware::{Firmware, StoreFormat};
use crate::host::shell_word;
use crate::host::ui::{self, StageTimes};
use crate::plan::Plan;
use crate::size::Size;
use crate::vm::Subject;

/// The folder from which libvirt's QEMU is allowed to read disks.
const POOL: &str = "/var/lib/libvirt/images";

pub(super) fn stage_times(times: &StageTimes) {
    let mut times = times.list();
    times.push(("total", times.iter().map(|(_, time)| *time).sum::<Duration>()));
    ui::say("");
    for (name, time) in times {
        ui::say(&format!("{name:>12} {:7.1} s", time.as_secs_f32()));
    }
}

pub(super) fn outcome(
    plan: &Plan,
    image: &Path,
    disk: Size,
    firmware: &Firmware,
    tested: bool,
) -> Result<String> {
    let files = Subject::of_image(image);
    let stored = Size::from_bytes(fs_err::metadata(image)?.len());
    let state = if tested { "booted and checked" } else { "not booted" };
    let mut rows = vec![
        (files.image.clone(), format!("{}, {stored} for a disk of {disk}, {state}", plan.target)),
        (files.uki.clone(), "the signed UKI".into()),
        (files.certificate.clone(), "the certificate that it is signed with".into()),
        (files.vars.clone(), "firmware variables with that certificate enrolled".into()),
        (image.with_extension("lock"), "the packages, for --lock".into()),
        (image.with_extension("spdx.json"), "the bill of materials".into()),
    ];
    if plan.settings.oscap.is_some() {
        rows.push((image.with_extension("oscap.html"), "OpenSCAP's report".into()));
        rows.push((image.with_extension("oscap.xml"), "its results in XCCDF".into()));
    }
    rows.push((
        image.with_file_name(format!("{}-CHECKSUM", plan.name)),
        "the digests of all these".into(),
    ));
    rows.push((image.with_extension("log"), "the full log".into()));
    let rows: Vec<_> =
        rows.into_iter().map(|(path, what)| (path.display().to_string(), what)).collect();
    let width = rows.iter().map(|(path, _)| path.chars().count()).max().unwrap_or(0);
    let listing: String =
        rows.iter().map(|(path, what)| format!("{path:width$}  {what}\n")).collect();
    Ok(format!("\n{listing}\n{}", import(plan, &files, firmware)))
}

fn import(plan: &Plan, files: &Subject, firmware: &Firmware) -> String {
    // The name is sanitised, as commas and quotes are special in virt-install's options, and libvirt restricts VM
    // names.
    let name = plan.name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c), "-");
    let (disk, vars) = (format!("{POOL}/{name}.qcow2"), format!("{POOL}/{name}.vars.fd"));
    let (arch, code) = (plan.target.arch, firmware.code.display());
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
    let (image, store) = (shell_word(&files.image), shell_word(&files.vars));
    // The command repeats the path that ksbake was started by, as ksbake is not on the `PATH` after `ci/demo` or when
    // it runs from a build folder.
    let program = shell_word(std::env::args_os().next().unwrap_or_else(|| "ksbake".into()));
    let key = "io.systemd.credential.binary:ksbake.ssh-keys=$(cat ~/.ssh/id_*.pub | base64 -w0)";
    let encrypt = if plan.layout.uses().luks { " --encrypt" } else { "" };
    let strict =
        if plan.layout.uses().luks || plan.target.has_unsigned_shim() { " --strict" } else { "" };
    format!(
        "To run it under Secure Boot, and log in with your ssh key:\n\n  \
         sudo {program} import {image} --name {name} --user admin --ssh-key ~/.ssh/id_ed25519.pub{encrypt}{strict} --wait\n\n\
         Or without ksbake, with the key for root:\n\n  \
         sudo cp --no-clobber {image} {disk}\n  \
         sudo cp --no-clobber {store} {vars}\n  \
         sudo virt-install --import --name {name} --memory 2048 --vcpus 2 --osinfo linux2022 \\\n    \
         --disk {disk} {machine} --graphics none --noautoconsole \\\n    \
         --boot {}{formats} \\\n    \
         --sysinfo \"oemStrings.entry0={key}\"\n",
        shell_word(boot)
    )
}
