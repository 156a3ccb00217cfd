//! Builds QEMU's command line.

use super::{QEMU_PROGRAMS, SETUP_SWITCH, Setup, tpm};
use crate::formats::qcow2::Qcow2;
use crate::host::find_program;
use crate::vm::{DiskBus, Firmware};

/// The guest's memory in MiB. It is enough for LUKS2's key derivation, which takes up to 1 GiB.
const MEMORY: &str = "2048";

/// This and the next three constants name files in the machine's folder.
pub(super) const OVERLAY: &str = "overlay.qcow2";
pub(super) const CODE: &str = "code.fd";
pub(super) const VARS: &str = "vars.fd";
pub(super) const SMBIOS: &str = "smbios.bin";
/// Each of these names is both the id of a character device and the name of its pipes.
pub(super) const CHANNELS: [&str; 4] = ["console", "monitor", "probe", "agent"];

/// Returns the first QEMU program that the host has. If it has none, starting the returned one reports that.
pub(super) fn program() -> &'static str {
    QEMU_PROGRAMS.into_iter().find(|name| find_program(name).is_some()).unwrap_or(QEMU_PROGRAMS[0])
}

pub(super) fn machine_type(firmware: Firmware) -> &'static str {
    match firmware {
        Firmware::Uefi => "q35,smm=on",
        // Without graphics, SeaBIOS mirrors the screen to the serial port.
        Firmware::Bios => "q35,graphics=off",
    }
}

/// Returns QEMU's arguments. `folder` must hold no comma. No other path appears in them, so nothing needs escaping.
pub(super) fn arguments(setup: &Setup, folder: &str) -> Vec<String> {
    let mut words: Vec<String> = ["-nodefaults", "-no-user-config"].map(String::from).into();
    words.extend(setup.accelerator.arguments());
    let mut add = |option: &str, value: &str| words.extend([option.to_owned(), value.to_owned()]);

    let firmware = if setup.flash.is_some() { Firmware::Uefi } else { Firmware::Bios };
    add("-machine", machine_type(firmware));
    add("-m", MEMORY);
    add("-display", "none");
    add("-uuid", &setup.uuid.to_string());
    add("-smbios", &format!("file={folder}/{SMBIOS}"));
    add("-device", "virtio-rng-pci");
    // This device ends QEMU at a kernel panic, which a guest without a serial console could not report otherwise.
    add("-device", "pvpanic");

    if let Some(flash) = &setup.flash {
        add("-global", "driver=cfi.pflash01,property=secure,value=on");
        // OVMF with SMM spends time on preparing for suspend, which we never use.
        add("-global", "ICH9-LPC.disable_s3=1");
        for (file, access, bytes) in
            [(CODE, "readonly=on", &flash.code), (VARS, "cache=unsafe", &flash.vars)]
        {
            let format = format_of(bytes);
            add("-drive", &format!("if=pflash,{access},format={format},file={folder}/{file}"));
        }
        if flash.hides_setup {
            add("-fw_cfg", &format!("name={SETUP_SWITCH},string=no"));
        }
        if flash.has_tpm {
            add("-chardev", &format!("socket,id=tpm,path={folder}/{}", tpm::SOCKET));
            add("-tpmdev", "emulator,id=tpm,chardev=tpm");
            add("-device", "tpm-crb,tpmdev=tpm");
        }
    }

    add("-drive", &format!("if=none,id=disk,format=qcow2,cache=unsafe,file={folder}/{OVERLAY}"));
    let disk = match setup.disk_bus {
        DiskBus::VirtioBlk => "virtio-blk-pci",
        DiskBus::VirtioScsi => {
            add("-device", "virtio-scsi-pci");
            "scsi-hd"
        }
        DiskBus::Sata => "ide-hd",
        DiskBus::Nvme => "nvme,serial=ksbake",
    };
    add("-device", &format!("{disk},drive=disk,bootindex=0"));

    add("-netdev", &setup.lan.netdev());
    add("-device", "virtio-net-pci,netdev=net,romfile=");

    for name in CHANNELS {
        add("-chardev", &format!("pipe,id={name},path={folder}/{name}"));
    }
    add("-serial", "chardev:console");
    add("-mon", "chardev=monitor,mode=control");
    add("-device", "virtio-serial-pci");
    add("-device", "virtserialport,chardev=probe,name=org.ksbake.probe.0");
    add("-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0");
    words
}

/// QEMU's name for the format of a file that begins with `start`.
pub(super) fn format_of(start: &[u8]) -> &'static str {
    if start.starts_with(Qcow2::MAGIC) { "qcow2" } else { "raw" }
}
