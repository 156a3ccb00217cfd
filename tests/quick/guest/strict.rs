//! Tests enrolment requests, shim upgrades and revocation on a machine with strict variables.

use super::Machine;

#[test]
fn no_request_is_left_for_a_mokmanager_that_cannot_start() {
    let Some(machine) = Machine::new() else { return };
    machine.output(
        "make_strict; printf dkms | set_variable MokNew-$shim_guid
        for name in MokAuth MokSB; do echo | set_variable $name-$shim_guid; done",
    );

    let run = machine.run("install_kernel 6.2; ksbake-boot update").exits(0);

    run.says("dropping the request MokSB").says("ksbake enroll --domain").never_says("Enroll MOK");
    assert_eq!(machine.output("find $efivars -name \"*$shim_guid\""), "");
    assert_eq!(machine.written_to("MokRequest"), format!("07000000{}", hex::encode("dkms")));
    let certificate = machine.0.read("machine/var/lib/ksbake/key/cert.der");
    let request = hex::decode(machine.written_to("KeyRequest")).unwrap();
    let entries = ksbake_signing::signature_list::parse(&request[4..]).unwrap();
    assert_eq!(entries.into_iter().map(|entry| entry.data).collect::<Vec<_>>(), [certificate]);
}

#[test]
fn retire_revokes_the_image_and_each_older_uki_for_good() {
    let Some(machine) = Machine::new() else { return };
    machine.run("approve; ksbake-boot retire").exits(1).says("without strict variables");
    machine.output("make_strict; ksbake-boot cmdline add one; boot os-6.1.local-1.efi");
    let old = machine.digest("machine/esp/EFI/Linux/os-6.1.local-1.efi");
    machine.output("install_kernel 6.2; ksbake-boot update; boot os-6.1.efi");
    machine.run("ksbake-boot retire").exits(1).says("boot that one first");

    machine.output("boot os-6.2.local-2.efi; ksbake-boot retire");

    let dbx = machine.written_to("dbx");
    assert!(dbx.contains(&old) && dbx.ends_with(&hex::encode(machine.0.read("pk"))), "{dbx}");
    for kept in ["Linux/os-6.2.local-2.efi", "ksbake/grubx64.efi", "BOOT/grubx64.efi"] {
        assert!(!dbx.contains(&machine.digest(&format!("machine/esp/EFI/{kept}"))), "{kept}");
        machine
            .output(&format!("sbverify --cert /var/lib/ksbake/key/cert.pem /boot/efi/EFI/{kept}"));
    }
    assert_eq!(
        machine.output("ksbake-boot cmdline add two; ls /boot/efi/EFI/Linux"),
        "os-6.2.local-2.efi\nos-6.2.local-3+2.efi"
    );
}

#[test]
fn a_newer_shim_is_announced_and_admitted_and_never_tried_without_a_way_back_unasked() {
    let Some(machine) = Machine::new() else { return };
    let package =
        |generation| format!("cp /given/shim-{generation} /usr/lib/shim/shimx64.efi.signed");
    machine.run("make_strict; approve; ksbake-boot status").exits(0).never_says("upgrade-loaders");

    machine.run(&format!("{}; ksbake-boot status", package(3))).prints("upgrade-loaders");
    machine.run("ksbake-boot upgrade-loaders").exits(1).says("--no-fallback");
    machine.output("test ! -e /boot/efi/EFI/ksbake-new");
    machine.output(&format!("{}; ksbake-boot upgrade-loaders", package(2)));

    assert!(machine.written_to("db").contains(&machine.digest("shim-2")));
    machine.output("boot os-6.1.efi 0002; cmp /given/shim-2 /boot/efi/EFI/BOOT/BOOTX64.EFI");
    let has_guid = r"grep -qaP '\x27\xe4\x68\x55\xfc\x68\x3d\x4f'";
    machine.output(&format!("{has_guid} /usr/lib/systemd/boot/efi/systemd-bootx64.efi"));
    machine.run(&format!("{has_guid} /boot/efi/EFI/BOOT/grubx64.efi")).exits(1);
}

#[test]
fn a_shim_on_the_esp_that_no_package_vouches_for_is_not_admitted() {
    let Some(machine) = Machine::new() else { return };
    machine.output(
        "make_strict; approve; rm /usr/lib/shim/shim*
        install -D /given/shim-2 /boot/efi/EFI/vendor/shimx64.efi",
    );

    machine.run("ksbake-boot upgrade-loaders").exits(1).says("not the file that a package");

    assert!(!machine.written_to("db").contains(&machine.digest("shim-2")));
}
