//! Upgrades machines that earlier releases have built, by installing the one package in them.

use super::encrypted::IS_BOUND;
use super::host::{Host, Vm};
use super::{DISK, IMPORT, INSTALL};
use crate::workshop::{Workshop, data};

/// Prints what an upgrade must not change.
const KEPT: &str =
    "sha256sum /var/lib/ksbake/key/* /etc/kernel/cmdline; sed /^format=/d /etc/ksbake/boot.conf";

/// Installs the package, and asserts that the keys, the settings, the history and the good UKIs are whole.
fn upgrade(host: &Host, vm: &Vm) -> String {
    host.output(&format!(
        "ksbake generate --boot-package .; {} 'cat >/tmp/new.deb' <ksbake-boot_*.deb",
        vm.ssh()
    ));
    let before = vm.output(KEPT);
    vm.output(
        "cat /var/lib/ksbake/history >/tmp/history || true
        find /boot/efi/EFI/Linux -name '*.efi' ! -name '*.local-*+*' -exec sha256sum {} + >/tmp/ukis",
    );

    let said = vm.output(&format!("{INSTALL} /tmp/new.deb 2>&1"));

    assert_eq!(vm.output(KEPT), before);
    vm.output(
        "sha256sum --check /tmp/ukis; cmp --bytes=$(stat -c %s /tmp/history) /tmp/history /var/lib/ksbake/history
        grep -x format=3 /etc/ksbake/boot.conf; test ! -e /usr/libexec/ksbake/uki.sh",
    );
    said
}

#[test]
#[ignore = "a longer VM scenario"]
fn a_strict_machine_of_the_first_release_keeps_its_key_settings_and_ukis() {
    let Some(shop) = Workshop::open("upgrade-1") else { return };
    let Some(()) = shop.build_with_release("9bcc5ae", shop.small_kickstart(DISK)) else { return };
    let Some(host) = Host::start(&shop) else { return };
    host.output(&format!("{IMPORT} --name vm --strict"));
    let vm = host.vm("vm", "root");
    vm.wait_for_boot();
    vm.output("echo '# mine' >>/etc/ksbake/boot.conf; ksbake-boot cmdline add mine");
    // The first release leaves a request for MokManager, which would stop this strict machine's next boot.
    vm.run("mokutil --list-new").prints("ksbake machine key");

    assert!(upgrade(&host, &vm).contains("waiting for approval"));

    vm.run("ksbake-boot status; mokutil --list-new").exits(1).never_says("Subject");
    host.run("ksbake enroll --domain vm --restart").exits(0).prints("ksbake machine key");
    vm.wait_for_boot();
    vm.run("cat /proc/cmdline; ksbake-boot retire; ksbake-boot status")
        .exits(0)
        .prints(" mine ")
        .says("revoking all that the key of the image has signed")
        .never_says("changed while");
    vm.reboot();
    vm.running_kernel();
}

#[test]
#[ignore = "a longer VM scenario"]
fn an_encrypted_machine_of_the_second_release_stays_unattended_even_after_a_missed_prompt() {
    let Some(shop) = Workshop::open("upgrade-2") else { return };
    let kickstart =
        shop.small_kickstart(&format!("%include {}\n#ksbake --size=1820M", data("encrypted.ks")));
    let Some(()) = shop.build_with_release("78b7a49", kickstart) else { return };
    let Some(host) = Host::start(&shop) else { return };
    host.output(&format!("{IMPORT} --name vm --no-strict"));
    let vm = host.vm("vm", "root");
    vm.wait_for_boot();

    assert!(upgrade(&host, &vm).contains("can start from the next boot on"));

    let pcrs = "cryptsetup luksDump /dev/vda4 | sed -n 's/.*tpm2-hash-pcrs: *//p' | xargs";
    assert_eq!(vm.output(pcrs), "7");
    // The power fails as soon as the machine has noticed the request, and nobody answers MokManager.
    vm.output(
        "systemctl start ksbake-boot.service; printf 'word\\nword\\n' | mokutil --delete /boot/efi/ksbake.cer
        until grep -qs 'is not bound' /run/motd.d/ksbake; do sleep 1; done",
    );
    vm.cut_power();
    vm.wait_for_boot();
    vm.run("tr -d '\\0' </sys/kernel/security/tpm0/binary_bios_measurements | grep -aoi mmx64.efi; ksbake-boot status")
        .exits(0)
        .prints(".local-2.efi (running)")
        .prints(IS_BOUND)
        .never_says("changed while");
    assert_eq!(vm.output(pcrs), "7");
    vm.reboot();
    vm.run("ksbake-boot status").exits(0).prints(IS_BOUND);
}
