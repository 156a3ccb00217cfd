//! Tests what the guest signs during an update, and which offline changes it reports.

use super::Machine;

const REPORT: &str = "changed while the machine was off";

#[test]
fn an_initrd_that_changed_offline_is_reported_and_never_signed() {
    let Some(machine) = Machine::new() else { return };

    machine.output("echo foreign >>/boot/initrd.img-6.1; boot os-6.1.efi");

    assert_eq!(machine.output("newest .initrd"), "a fresh initrd with:");
    let login = "boot os-6.1.efi 2>/dev/null; cat /run/motd.d/ksbake";
    machine.run(login).prints(REPORT).prints("  /boot/initrd.img-6.1\n");
    machine.output("ksbake-boot dismiss");
    machine.run(login).never_says(REPORT);
}

#[test]
fn a_kernel_is_signed_only_if_its_package_or_the_root_file_system_vouches_for_it() {
    let Some(machine) = Machine::new() else { return };
    machine.output("cp /boot/vmlinuz-6.1 /etc/genuine; echo foreign >>/boot/vmlinuz-6.1");
    // The modules of a removed kernel may have been left behind.
    machine.output("install_kernel 5.9; rm /var/lib/dpkg/info/*5.9*");

    let run = machine.run("boot os-6.1.efi; ksbake-boot update").exits(1).says(REPORT);

    run.says("vmlinuz-6.1 is not the file that a package").says("vmlinuz-5.9 is not the file");
    assert_eq!(machine.output("ls /boot/efi/EFI/Linux"), "os-6.1.efi");
    machine
        .output("rm /boot/*5.9; cp /etc/genuine /usr/lib/modules/6.1/vmlinuz; ksbake-boot update");
    machine.output("newest .linux | cmp - /etc/genuine");
}

#[test]
fn each_kind_of_offline_change_is_reported_and_the_admins_own_are_not() {
    let cases = [
        ("echo own >/boot/note; ksbake-boot update", None),
        ("touch /boot/grub/grubenv /boot/efi/loader/{random-seed,boot-secret-mixin}", None),
        ("rm /boot/efi/EFI/ksbake/mmx64.efi", Some("/boot/efi/EFI/ksbake/mmx64.efi")),
        ("touch /boot/efi/loader/entries/new.conf", Some("/boot/efi/loader/entries/new.conf")),
        ("cd /boot/efi/EFI/Linux; mv os-6.1{,+1-1}.efi", None),
        ("rm /boot/efi/EFI/Linux/*", Some("/boot/efi/EFI/Linux/os-6.1.efi")),
        ("ln -s /etc/shadow /boot/link", Some("/boot/link")),
        ("mkfifo /boot/pipe", Some("/boot/pipe")),
        (r"touch $'/boot/\e[2J'", Some("/boot/?[2J")),
    ];
    for (change, reported) in cases {
        let Some(machine) = Machine::new() else { return };
        let run = machine.run(&format!("{change}; boot os-6.1.efi; ksbake-boot status")).exits(0);
        match reported {
            Some(file) => run.prints(REPORT).prints(&format!("\n  {file}\n")).never_says("\x1b"),
            None => run.never_says(REPORT),
        };
    }
}

#[test]
fn what_is_planted_in_boot_is_neither_followed_nor_run() {
    let Some(machine) = Machine::new() else { return };
    machine.output(
        "echo precious >/etc/precious; ln -s /etc/precious /boot/grub/.ksbake-new
        touch /boot/initramfs-6.1kdump.img /boot/efi/EFI/Linux/{'os-a b.efi',os-6.1.local-09.efi}",
    );

    machine.output("boot os-6.1.efi; ksbake-boot cmdline add new");

    assert_eq!(machine.output("cat /etc/precious; find /boot -name '*kdump*'"), "precious");
    machine
        .run("rm -f /boot/efi/EFI/Linux/*{-09,b}.efi; newest .cmdline; cat /boot/grub/grub.cfg")
        .prints("quiet new")
        .prints("'new'");
}

#[test]
fn the_usual_ways_of_changing_the_boot_reach_the_next_uki() {
    let Some(machine) = Machine::new() else { return };
    let edit = |line: &str| format!("echo '{line}' >>/etc/default/grub");
    let cases = [
        (edit(r#"GRUB_CMDLINE_LINUX_DEFAULT="a=1 b=\"c d\"""#), r#"quiet a=1 b="c d""#),
        (edit("GRUB_CMDLINE_LINUX_DEFAULT=a=2"), "quiet a=2"),
        // grubby makes its change in both files.
        (
            edit("GRUB_CMDLINE_LINUX_DEFAULT=\"a=2 e\"") + "; sed -i 's/$/ e/' /etc/kernel/cmdline",
            "quiet a=2 e",
        ),
        ("ksbake-boot cmdline add own".into(), "quiet a=2 e own"),
        (
            "mkdir /etc/default/grub.d; echo GRUB_CMDLINE_LINUX=f >/etc/default/grub.d/x.cfg"
                .into(),
            "a=2 e own f",
        ),
    ];
    for (change, arguments) in cases {
        assert_eq!(
            machine.output(&format!("{change}; ksbake-boot update; newest .cmdline")),
            format!(
                "root=UUID=1 ro rd.lvm.lv=vg/root {arguments} panic=10 rd.shell=0 rd.emergency=reboot"
            ),
            "{change}"
        );
    }
    let initrd = "echo nfs >/etc/dracut.conf; dracut /boot/initrd.img-6.1; ksbake-boot update";
    assert_eq!(machine.output(&format!("{initrd}; newest .initrd")), "a fresh initrd with: nfs");
}

#[test]
fn a_new_kernel_waits_for_trust_and_the_rescue_entry_follows_the_last_good_one() {
    let Some(machine) = Machine::new() else { return };
    let state = "ls /boot/efi/EFI/Linux; tail -n 1 /boot/efi/loader/entries/ksbake-rescue.conf";
    let steps = [
        ("install_kernel 6.2; ksbake-boot update", "os-6.2.local-1+0.efi", "os-6.1.efi"),
        ("approve; boot os-6.1.efi", "os-6.2.local-1+2.efi", "os-6.1.efi"),
        ("boot os-6.2.local-1.efi", "os-6.2.local-1.efi", "os-6.2.local-1.efi"),
    ];
    for (step, new, rescue) in steps {
        let expected = format!("os-6.1.efi\n{new}\nefi /EFI/Linux/{rescue}");
        assert_eq!(machine.output(&format!("{step}; {state}")), expected);
    }
}

#[test]
fn a_kernel_in_gzips_format_is_unpacked_for_its_uki() {
    let Some(machine) = Machine::new() else { return };

    machine.output("install_kernel 6.2; gzip </boot/vmlinuz-6.2 >/usr/lib/modules/6.2/vmlinuz; ksbake-boot update");

    machine.output("newest .linux | cmp - /boot/vmlinuz-6.2");
}

#[test]
fn a_kernel_that_is_added_to_an_image_before_its_first_boot_leaves_no_key_in_it() {
    let Some(machine) = Machine::new() else { return };
    let hook = "sh /usr/libexec/ksbake/update-hook.sh; ls /var/lib/ksbake | grep -cx key || true";

    assert_eq!(
        machine.output(&format!("touch /var/lib/ksbake/first-boot; install_kernel 6.2; {hook}")),
        "0"
    );
    assert_eq!(machine.output(&format!("mkdir -p /run/systemd/system; {hook}")), "1");
}
