//! Tests how the audit tells the architecture of a disk.

use super::{change, valid_chain};
use crate::fixture::{MACHINE, put};
use crate::support::have;

#[test]
fn the_disk_tells_the_architecture_unless_a_flash_store_does() {
    let stock = "/usr/share/AAVMF/AAVMF_VARS.ms.fd";
    let Some(folder) = valid_chain().filter(|_| have(&["virt-fw-vars", stock])) else { return };
    for name in ["shim", "loader", "stub", "linux"] {
        let mut program = folder.read(name);
        put(&mut program, MACHINE, &0xaa64u16.to_le_bytes());
        folder.write(&format!("arm-{name}"), program);
    }
    folder
        .ksbake(
            "uki build --stub arm-stub --linux arm-linux --os-release ID=a --cmdline ro -o arm-uki",
        )
        .exits(0);
    let for_arm = "rm esp/EFI/BOOT/* $UKI; sign ca arm-shim esp/EFI/BOOT/BOOTAA64.EFI
        sign own arm-loader esp/EFI/BOOT/grubaa64.efi; sign own arm-uki $UKI";
    change(&folder, for_arm, "");
    folder
        .shell("virt-fw-vars --input disk.vars.fd --output-json vars.json; mv disk.vars.fd pc.fd");

    folder.ksbake("audit disk.raw --vars vars.json").exits(0).prints("Prediction: boots");
    folder.ksbake("audit disk.raw --vars pc.fd").exits(1).prints("no program for UEFI on x86_64");
    // The stock variables for Arm know nothing of this shim's signer.
    folder.ksbake("audit disk.raw").exits(1).prints(stock).prints("BOOTAA64.EFI");
    change(&folder, &format!("{for_arm}; mv esp/EFI/BOOT/* esp/EFI/os"), "");
    folder.shell("rm disk.vars.fd");
    folder.ksbake("audit disk.raw").exits(1).prints(stock);
}
