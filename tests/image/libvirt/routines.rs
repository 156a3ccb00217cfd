//! Does to a machine what admins do to one that boots through GRUB, and cuts its power at the worst moments.

use super::encrypted::{self, IS_BOUND};
use super::host::{Host, Vm};
use super::{IMPORT, INSTALL};
use crate::workshop::{Workshop, data};

const PLAIN_DISK: &str = "part /boot --fstype=xfs --size=400\npart pv.01 --size=2500\nvolgroup sysvg pv.01\n\
    logvol / --vgname=sysvg --name=root --fstype=xfs --size=2000";
const MORE_VOLUMES: &str = "logvol swap --vgname=sysvg --name=swap --size=32\n\
    logvol /srv --vgname=sysvg --name=srv --fstype=ext4 --size=32\nrootpw S3CRET";
/// With the service stopped, nothing follows a change before the power fails.
const REMOVE_SWAP_AND_RENAME: &str = "systemctl stop ksbake-boot.service
    swapoff --all; sed -i '/ swap /d' /etc/fstab; lvremove --yes sysvg/swap; vgrename sysvg renamed";
/// The system's new version sorts below that of the image.
const CHANGE_FILES: &str =
    "rm /etc/default/grub; sed -i --follow-symlinks 's/^VERSION=.*/VERSION=1/' /etc/os-release";

fn import<'a>(host: &'a Host) -> Vm<'a> {
    host.output(&format!("{IMPORT} --name vm"));
    let vm = host.vm("vm", "root");
    vm.wait_for_boot();
    vm
}

/// Asserts that the machine runs a newer kernel than `old`, with the image's arguments and the volume's new name.
#[track_caller]
fn assert_updated(vm: &Vm, old: &str) {
    assert_ne!(vm.running_kernel(), old);
    vm.run("cat /proc/cmdline; ksbake-boot status")
        .exits(0)
        .prints(" console=ttyS0")
        .prints(" rd.lvm.lv=renamed/root")
        .never_says("sysvg");
}

#[test]
#[ignore = "a longer VM scenario"]
fn a_plain_machine_survives_each_routine() {
    let Some(shop) = Workshop::open("routines") else { return };
    let Some(host) = Host::start(&shop) else { return };
    let lines = format!("{PLAIN_DISK}\n{MORE_VOLUMES}\n%include {}", data("second-kernel.ks"));
    shop.build(shop.small_kickstart(&lines), &["--no-test", "--compression=zstd"]).exits(0);
    let vm = import(&host);
    let old = vm.running_kernel();

    vm.output(REMOVE_SWAP_AND_RENAME);
    vm.output(
        "echo foreign >/boot/initramfs-1kdump.img; chattr +i /boot/initramfs-1kdump.img /boot",
    );
    vm.cut_power();
    vm.wait_for_boot();
    vm.run("cat /proc/cmdline; ls /boot").prints("sysvg/root").never_says("kdump");

    vm.output(CHANGE_FILES);
    // The UKI on trial could make room, so it goes first.
    vm.output(
        "rm /boot/efi/EFI/Linux/*.local-*
        fallocate --length $(($(df --output=avail /boot/efi | tail -n 1) - 9000))K /boot/efi/filler",
    );
    let said = vm.output(&format!("{INSTALL} /root/kernel/*.deb 2>&1"));
    assert!(said.contains("is full") && said.matches("building the initrd").count() == 1, "{said}");
    vm.run("ksbake-boot status --json").exits(1).prints("uki-outdated");
    vm.output("systemctl is-failed ksbake-status.service");

    vm.run("rm -r /boot/efi/*; ksbake-boot update").exits(0).never_says("building the initrd");
    vm.reboot();
    assert_updated(&vm, &old);
}

#[test]
#[ignore = "a longer VM scenario"]
fn an_encrypted_strict_machine_survives_each_routine() {
    let Some(shop) = Workshop::open("routines-encrypted") else { return };
    let Some(host) = Host::start(&shop) else { return };
    encrypted::build(&shop, &format!("{MORE_VOLUMES}\n%include {}", data("second-kernel.ks")));
    let vm = import(&host);
    let old = vm.running_kernel();
    let is_bound = || vm.run("ksbake-boot status").exits(0).prints(IS_BOUND);

    host.output("truncate -s 200M second.raw; virsh attach-disk vm $PWD/second.raw vdb --config");
    vm.power_off();
    host.output("virsh start vm");
    vm.wait_for_boot();
    vm.output(REMOVE_SWAP_AND_RENAME);
    vm.output(
        "lvcreate --yes --size 24M --name inner renamed; vgextend renamed /dev/vdb; lvextend --size +40M renamed/srv /dev/vdb
        echo key >/etc/inner.key; echo 'inner /dev/renamed/inner /etc/inner.key' >>/etc/crypttab
        cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 /dev/renamed/inner /etc/inner.key
        cryptsetup open --key-file /etc/inner.key /dev/renamed/inner inner; mkfs.ext4 -q /dev/mapper/inner
        echo '/dev/mapper/inner /mnt ext4 defaults' >>/etc/fstab
        printf 'word\\nword\\n' | mokutil --delete /var/lib/ksbake/key/cert.der",
    );
    vm.cut_power();
    vm.wait_for_boot();
    is_bound();

    // With this history, the machine key has signed its share of UKIs.
    vm.output(CHANGE_FILES);
    vm.output("for n in {1..100}; do printf '%064x 5.0\\n' $n; done >>/var/lib/ksbake/history");
    vm.output(&format!("{INSTALL} /root/kernel/*.deb; rm -r /boot/efi/*; ksbake-boot update"));
    vm.reboot();
    assert_updated(&vm, &old);
    vm.run("cat /proc/cmdline; lsinitrd --file etc/shadow /var/lib/ksbake/initrds/$(uname -r)")
        .prints("ksbake.signer=1")
        .prints("root:$6$removed$:");

    // Neither change of dbx suspends the binding. The second stands for one that another program makes.
    vm.run("ksbake-boot retire").exits(0).says("revoking an older UKI").never_says("not bound");
    vm.output(
        "cd /usr/libexec/ksbake; sealed=$(cat /var/lib/ksbake/seals/*)
        python3 -Bc 'from ksbake_boot import efi; from ksbake_boot.act.firmware import *
write_database(\"dbx\", efi.to_lists([*read_variables().lists[\"dbx\"], efi.Signature(efi.DIGEST, efi.SHIM, bytes(32))]))'
        while grep -qsr $sealed /var/lib/ksbake/seals; do sleep 1; done",
    );
    vm.cut_power();
    vm.wait_for_boot();
    is_bound();

    vm.power_off();
    host.output("rm -r /var/lib/libvirt/swtpm/*; virsh start vm");
    vm.console().answer(&[("Please enter", &format!("{}\r", shop.read("vm.recovery").trim()))]);
    vm.wait_for_boot_with("ksbake-status.service");
    vm.output("ksbake-boot tpm-bind");
    vm.reboot();
    is_bound();
}

/// Upgrades the system's name, systemd and dracut to those of Debian testing, and keeps the kernel.
fn upgrade_to_testing(name: &str, disk: &str) {
    let Some(shop) = Workshop::open(name) else { return };
    let Some(host) = Host::start(&shop) else { return };
    let lines = format!("{disk}\n%include {}", data("next-release.ks"));
    shop.build(shop.small_kickstart(&lines), &["--no-test", "--compression=zstd"]).exits(0);
    let vm = import(&host);

    vm.output("DEBIAN_FRONTEND=noninteractive bash /root/next/upgrade 2>&1 | tail -n 20");
    vm.reboot();

    vm.run("ls /etc/nvpcr; tr -d '\\0' </sys/firmware/efi/efivars/StubInfo-*; ksbake-boot status")
        .exits(0)
        .prints(".nvpcr")
        .prints("systemd-stub 26");
    // The new initrd must find the slot that fits among several.
    vm.output("ksbake-boot upgrade-loaders");
    vm.reboot();
    vm.run("ksbake-boot status").exits(0).never_says("upgrade-loaders").never_says("not bound");
}

#[test]
#[ignore = "a longer VM scenario"]
fn a_plain_machine_is_upgraded_to_the_next_release() {
    upgrade_to_testing("next-release", PLAIN_DISK);
}

#[test]
#[ignore = "a longer VM scenario"]
fn an_encrypted_strict_machine_is_upgraded_to_the_next_release() {
    upgrade_to_testing("next-release-encrypted", &format!("%include {}", data("encrypted.ks")));
}
