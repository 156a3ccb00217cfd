//! Runs the shortest scenario that shows why ksbake exists: an encrypted machine takes a kernel
//! update and survives an offline change to its initrd.

use super::encrypted::{self, IS_BOUND};
use super::host::Host;
use super::{IMPORT, INSTALL};
use crate::support::have;
use crate::workshop::{ARM_PROGRAMS, Workshop, data};

const MARK: &str = "from-the-attacker";

#[test]
fn an_encrypted_machine_takes_a_kernel_update_and_never_runs_an_initrd_that_was_changed_offline() {
    let Some(shop) = Workshop::open("life") else { return };
    // The disk is as small as possible, because the import re-encrypts all of it.
    encrypted::build(
        &shop,
        &format!("%include {}\n#ksbake --size=1820M", data("second-kernel.ks")),
    );
    // The image goes through a signing host first, as a release does.
    shop.ksbake(&["key", "new", "--key=release.key", "--cert=release.crt"]).exits(0);
    shop.shell("mv out built");
    shop.ksbake(&[
        "resign",
        "built/image.qcow2",
        "--key=release.key",
        "--cert=release.crt",
        "--no-test",
    ])
    .exits(0);
    update_and_tamper(&shop);
}

#[test]
#[ignore = "a longer VM scenario"]
fn a_machine_on_aarch64_does_the_same() {
    let Some(shop) = Workshop::open("life-arm").filter(|_| have(&ARM_PROGRAMS)) else { return };
    let parts = ["small-arm.ks", "encrypted.ks", "second-kernel.ks"]
        .map(|name| format!("%include {}\n", data(name)));
    let more = "#ksbake --size=1900M\npart biosboot --size=1\n%packages --exclude-weakdeps --excludedocs --nocore\nopenssh-server\ntpm2-tools\n%end\n\
        %post\necho -e 'hostonly=yes\\ncompress=\"zstd -1\"\\ndo_strip=no' >/etc/dracut.conf.d/quick.conf\n%end";
    shop.write("test.ks", parts.concat() + more);
    shop.build("test.ks", &["--no-test", "--compression=zstd"]).exits(0);
    update_and_tamper(&shop);
}

fn update_and_tamper(shop: &Workshop) {
    let Some(host) = Host::start(shop) else { return };
    // With no option, the machine is encrypted and strict, and its address is all that is printed.
    let run = host.run(&format!("{IMPORT} --name vm --wait")).exits(0).says("ssh answers");
    assert!(run.stdout.trim().parse::<std::net::IpAddr>().is_ok(), "{run:?}");
    host.output("test $(stat -c %a vm.recovery) = 600; virsh dumpxml vm | grep fwcfg");

    let vm = host.vm("vm", "root");
    vm.wait_for_boot();
    let old = vm.running_kernel();
    encrypted::assert_opens_only_with(&vm, &shop.read("vm.recovery"));
    vm.run("ksbake-boot status").prints(IS_BOUND).never_says("changed while");

    vm.run(&format!("{INSTALL} /root/kernel/*.deb")).exits(0).never_says("waiting");
    let new = vm.output(&format!("ls /usr/lib/modules | grep -vxF {old}"));
    let initrd = format!("initrd.img-{new}");
    vm.power_off();

    // The host cannot lock the machine out, and takes the build key away without doing so.
    shop.ksbake(&["key", "new", "--key=other.key", "--cert=other.crt"]).exits(0);
    host.run("ksbake enroll --domain vm --strict --cert other.crt").exits(2).says("tpm-suspend");
    host.run("ksbake enroll --domain vm --remove out/image.cer").exits(0).prints("is now revoked");
    host.output("virsh dumpxml vm >vm.xml; virsh undefine vm --keep-nvram; virsh define vm.xml");

    let (script, disk) = (data("change-initrd.sh"), "/var/lib/libvirt/images/vm.qcow2");
    host.output(&format!("bash {script:?} {disk} {initrd} {MARK}; virsh start vm"));

    vm.wait_for_boot();
    assert_eq!(vm.running_kernel(), new);
    vm.run("ksbake-boot status").prints(IS_BOUND).prints("changed while").prints(&initrd);
    // The change caused another UKI to be built, and that UKI must not hold the change either.
    let marked = vm.output(&format!(
        "ls /boot/efi/EFI/Linux/*{new}.local-*+* >&2; grep -rl {MARK} /boot; find /run -name {MARK}"
    ));
    assert_eq!(marked, format!("/boot/{initrd}"));
    let largest = vm.output("stat -c %s /boot/efi/EFI/Linux/*.efi | sort -n | tail -n 1");
    let shipped = shop.folder.join("out/image.efi").metadata().unwrap().len();
    assert!(largest.parse::<u64>().unwrap() < shipped / 10 * 12, "{largest} after {shipped}");
}
