//! Tests `ksbake adopt` inside a machine that boots through GRUB.

use super::host::{Host, Vm};
use super::{DISK, IMPORT, SECURE_BOOT};
use crate::support::{is_root, tool};
use crate::workshop::{Workshop, data};

/// These commands turn a ksbake image into a machine that has never seen ksbake.
const BACK_TO_GRUB: &str = "dpkg --purge --force-remove-protected ksbake-boot
    efibootmgr --delete-bootnum --label ksbake
    rm -r /boot/efi/* /etc/kernel/cmdline
    find /etc /usr/libexec /var/lib -depth -path '*ksbake*' -delete
    grub-install && update-grub";
const DESCRIBE_STATE: &str = "efibootmgr | grep -v BootCurrent; find /boot/efi /etc /usr/sbin /usr/libexec -type f | sort | sha256sum";

fn boots_a_uki(vm: &Vm) -> bool {
    vm.output(&format!("{SECURE_BOOT}; ls /sys/firmware/efi/efivars")).contains("StubInfo")
}

fn import_and_install_ksbake<'a>(host: &'a Host) -> Vm<'a> {
    let binary = env!("CARGO_BIN_EXE_ksbake");
    host.output(&format!("{IMPORT} --name vm; strip -o ksbake {binary:?}"));
    let vm = host.vm("vm", "root");
    vm.wait_for_boot();
    host.output(&format!("{} 'install /dev/stdin /usr/local/bin/ksbake' <ksbake", vm.ssh()));
    vm
}

#[test]
#[ignore = "a longer VM scenario"]
fn a_grub_machine_moves_to_its_own_ukis_and_back() {
    let Some(shop) = Workshop::open("adopt") else { return };
    let Some(host) = Host::start(&shop) else { return };
    let kickstart = shop.small_kickstart(&format!("{DISK}\n%include {}", data("grub.ks")));
    shop.build(kickstart, &["--no-test", "--compression=zstd"]).exits(0);
    let vm = import_and_install_ksbake(&host);
    vm.run("ksbake adopt --dry-run").exits(0).never_says("write ");
    vm.output(BACK_TO_GRUB);
    vm.reboot();
    assert!(!boots_a_uki(&vm));
    let before = vm.output(DESCRIBE_STATE);

    vm.run("ksbake adopt --dry-run").exits(0).prints("install ksbake-boot_");
    assert_eq!(vm.output(DESCRIBE_STATE), before);
    let report = vm.output("ksbake adopt");

    let password = report.split("MokManager is ").nth(1).unwrap().split('.').next().unwrap();
    let mut console = vm.console();
    vm.run("systemctl reboot");
    console.answer(&[
        ("Press any key", " "),
        ("Enroll MOK", "↓\r"),
        ("View key 0", "↓\r"),
        ("Enroll the key(s)?", "↓\r"),
        ("Password", &format!("{password}\r")),
        ("Reboot", "\r"),
    ]);
    drop(console);
    vm.wait_for_boot();
    assert!(!boots_a_uki(&vm));
    vm.reboot();
    assert!(boots_a_uki(&vm));

    vm.output("ksbake adopt --undo");
    vm.reboot();
    assert!(!boots_a_uki(&vm));
    assert_eq!(vm.output(DESCRIBE_STATE), before);
}

#[test]
fn without_uefi_nothing_is_changed() {
    if is_root() {
        let script = format!(
            "mount -t tmpfs none /sys && {:?} adopt --dry-run",
            env!("CARGO_BIN_EXE_ksbake")
        );
        let run = tool("/".as_ref(), "unshare", ["--mount", "sh", "-c", &script]);
        run.exits(2).says("started by BIOS").says("nothing was changed");
    }
}
