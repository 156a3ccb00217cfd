//! Takes one machine through a kernel update, with everything that can go wrong on the way.

use super::INSTALL;
use super::host::Host;
use crate::workshop::{Workshop, data, documented, passed};

/// The layout of the shipped kickstarts, but smaller.
const DISK: &str = "part /boot --fstype=xfs --size=400\npart pv.01 --size=2500 --grow\nvolgroup sysvg pv.01\n\
    logvol / --vgname=sysvg --name=root --fstype=xfs --size=2000 --grow";

#[test]
#[ignore = "a longer VM scenario"]
fn a_new_kernel_waits_for_trust_and_no_mishap_leaves_the_machine_unbootable() {
    let Some(shop) = Workshop::open("updates") else { return };
    let Some(host) = Host::start(&shop) else { return };
    let kickstart = shop.small_kickstart(&format!("{DISK}\n%include {}", data("second-kernel.ks")));
    shop.build(kickstart, &["--no-test", "--compression=zstd"]).exits(0);
    // Only a machine that ksbake has not imported must ask for its key to be trusted.
    // The VM gets one processor for the same reason as in `IMPORT`, and this host's osinfo-db may be older than
    // Debian 13.
    let commands = documented("importing", "and the image's variables");
    host.output(&commands.replace("--vcpus 2", "--vcpus 1").replace("debian13", "debiantesting"));
    let vm = host.vm("image", "root");
    vm.wait_for_boot();
    let old = vm.running_kernel();

    // The ESP is full at first.
    vm.output("fallocate --length $(($(df --output=avail /boot/efi | tail -n 1) - 9000))K /boot/efi/filler");
    // apt runs some hooks on a terminal of its own, which hides the stream that they write to.
    vm.run(&format!("{INSTALL} /root/kernel/*.deb 2>&1; cat /run/motd.d/*"))
        .exits(0)
        .prints("is full")
        .prints("no up-to-date UKI");
    vm.run("rm /boot/efi/filler; ksbake-boot update").exits(0).says("A new kernel is waiting");
    assert_eq!(vm.output("stat -c '%U %a' /var/lib/ksbake/key{,/key.pem}"), "root 700\nroot 600");
    vm.run(&format!("/etc/kernel/prerm.d/ksbake {old}"))
        .exits(1)
        .says("the only one that is known to boot");

    // No one answers MokManager.
    vm.run("systemctl reboot");
    vm.wait_for_boot_with("ksbake-status.service");
    assert_eq!(vm.running_kernel(), old);
    vm.run("mokutil --list-new | grep Subject; cat /run/motd.d/*; ksbake-boot status")
        .exits(1)
        .prints("ksbake machine key")
        .prints(&format!("{old}.efi (running)"))
        .prints("is waiting");

    host.run("ksbake enroll --domain image --restart").exits(0).prints("ksbake machine key");
    vm.wait_for_boot();
    let new = vm.running_kernel();
    assert_ne!(new, old);
    vm.run("ksbake-boot status")
        .exits(0)
        .prints(&format!("good     debian-{new}.local-1.efi (running)"));

    // Other loaders are installed, and then the power goes while a UKI is being written.
    vm.output(&format!("{INSTALL} /root/loaders/*.deb; grub-install --force-extra-removable; bootctl install --esp-path=/boot/efi"));
    vm.output("ksbake-boot upgrade-loaders");
    vm.run(
        "ksbake-boot cmdline add cut=1 &
        until [[ -s /boot/efi/EFI/Linux/.ksbake-new ]]; do :; done; echo b >/proc/sysrq-trigger",
    );
    vm.wait_for_boot();
    assert_eq!(vm.running_kernel(), new);
    vm.run("ksbake-boot status; cmp /boot/efi/EFI/{BOOT/BOOTX64.EFI,ksbake/shimx64.efi}")
        .exits(0)
        .prints(&format!("trial    debian-{new}.local-"));

    // The next UKI cannot find its root.
    vm.output(&format!("rm /boot/vmlinuz-{old}; ksbake-boot cmdline add rootfstype=absent"));
    vm.run("systemctl reboot");
    vm.wait_for_boot_with("ksbake-status.service");
    assert_eq!(vm.running_kernel(), new);
    vm.run("cat /run/motd.d/* /proc/cmdline")
        .exits(0)
        .prints("failed to boot")
        .never_says("absent");

    vm.output("ksbake-boot cmdline remove rootfstype");
    host.output("virsh destroy image");
    shop.write("check.sh", format!("[ $(uname -r) = {new} ] && grep -w cut=1 /proc/cmdline"));
    passed(
        shop.ksbake(&[
            "test",
            "host/root/var/lib/libvirt/images/image.qcow2",
            "--firmware=bios",
            "--run=check.sh",
        ]),
        "boot script",
    );
}
