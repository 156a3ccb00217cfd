//! Builds QEMU's command line.

use super::{SETUP_SWITCH, Setup, Start, tpm};
use crate::formats::qcow2::Qcow2;
use crate::vm::{DiskBus, Firmware};

/// The guest's memory in MiB. It is enough for LUKS2's key derivation, which takes up to 1 GiB.
const MEMORY: &str = "2048";

/// This and the next four constants name files in the machine's folder.
pub(super) const OVERLAY: &str = "overlay.qcow2";
pub(super) const CODE: &str = "code.fd";
pub(super) const VARS: &str = "vars.fd";
pub(super) const SMBIOS: &str = "smbios.bin";
pub(super) const SEED: &str = "seed.img";
/// Each of these names is both the id of a character device and the name of its pipes.
pub(super) const CHANNELS: [&str; 4] = ["console", "monitor", "probe", "agent"];

/// Returns QEMU's arguments. `folder` must hold no comma. No other path appears in them, so nothing needs escaping.
pub(super) fn arguments(setup: &Setup, folder: &str) -> Vec<String> {
    let firmware = if setup.flash.is_some() { Firmware::Uefi } else { Firmware::Bios };
    let (qemu, mut words) =
        (&setup.arch.qemu, setup.accelerator.machine_options(setup.arch, firmware));
    let mut add = |option: &str, value: &str| words.extend([option.to_owned(), value.to_owned()]);

    add("-m", MEMORY);
    add("-uuid", &setup.uuid.to_string());
    add("-smbios", &format!("file={folder}/{SMBIOS}"));
    add("-device", "virtio-rng-pci");
    // This device ends QEMU at a kernel panic, which a guest without a serial console could not report otherwise.
    add("-device", qemu.panic_device);
    if let Some(device) = qemu.generation_device.filter(|_| setup.start != Start::Boot) {
        add("-device", device);
    }
    if setup.start == Start::Resume {
        add("-incoming", "defer");
    }

    if let Some(flash) = &setup.flash {
        if flash.vars.is_json() {
            add("-bios", &format!("{folder}/{CODE}"));
            add("-device", &format!("{},jsonfile={folder}/{VARS}", qemu.variables_device));
        } else {
            qemu.flash_options.chunks(2).for_each(|pair| add(pair[0], pair[1]));
            let format = format_of(&flash.code);
            add("-drive", &format!("if=pflash,readonly=on,format={format},file={folder}/{CODE}"));
            add("-drive", &format!("if=pflash,cache=unsafe,format=raw,file={folder}/{VARS}"));
        }
        if flash.hides_setup {
            add("-fw_cfg", &format!("name={SETUP_SWITCH},string=no"));
        }
        if flash.has_tpm {
            add("-chardev", &format!("socket,id=tpm,path={folder}/{}", tpm::SOCKET));
            add("-tpmdev", "emulator,id=tpm,chardev=tpm");
            add("-device", &format!("{},tpmdev=tpm", qemu.tpm_device));
        }
    }

    add("-drive", &format!("if=none,id=disk,format=qcow2,cache=unsafe,file={folder}/{OVERLAY}"));
    let disk = match setup.disk_bus {
        DiskBus::VirtioBlk => "virtio-blk-pci",
        DiskBus::VirtioScsi => {
            add("-device", "virtio-scsi-pci");
            "scsi-hd"
        }
        DiskBus::Sata => {
            if let Some(controller) = qemu.sata_controller {
                add("-device", controller);
            }
            "ide-hd"
        }
        DiskBus::Nvme => "nvme,serial=ksbake",
    };
    add("-device", &format!("{disk},drive=disk,bootindex=0"));
    if setup.seed.is_some() {
        add("-drive", &format!("if=none,id=seed,format=raw,readonly=on,file={folder}/{SEED}"));
        // The address is fixed, so that the seed does not move the network card, and so rename it.
        add("-device", "virtio-blk-pci,drive=seed,addr=0x18");
    }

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
