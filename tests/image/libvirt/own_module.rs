//! Takes an admin's image with a DKMS module through `resign`, an import onto a larger disk, and a kernel update.

use super::host::Host;
use super::{IMPORT, INSTALL};
use crate::workshop::{Workshop, data, passed};

#[test]
#[ignore = "a longer VM scenario"]
fn an_own_module_loads_at_every_step_and_the_vm_has_what_its_admin_needs() {
    let Some(shop) = Workshop::open("own-module") else { return };
    let Some(host) = Host::start(&shop) else { return };
    let includes =
        ["second-kernel.ks", "own-module.ks"].map(|name| format!("%include {}\n", data(name)));
    // systemd-modules-load fails if the kernel refuses the module.
    let run =
        shop.build(shop.small_kickstart(&includes.concat()), &["--compression=zstd"]).exits(0);
    passed(run, "lockdown units").says("signed the kernel modules own ").never_says("private keys");
    shop.shell("mv out built");
    host.output("ksbake key new --key new.key --cert new.crt");
    host.output("ksbake resign built/image.qcow2 --key new.key --cert new.crt --no-test --strict");
    shop.shell("cmp {built,out}/image.modules.cer; grep -q image.modules.cer out/image-CHECKSUM");
    shop.write("check.sh", "grep '^own ' /proc/modules");
    passed(shop.test(&["--run=check.sh"]).exits(0), "lockdown script");

    host.output(&format!("{IMPORT} --name own --user admin --size 14G --strict"));

    let vm = host.vm_with_su("own", "admin");
    vm.wait_for_boot();
    let signer = "grep -q '^own ' /proc/modules; ! dkms status | grep -i warning; modinfo --field signer own";
    assert_eq!(vm.output(signer), "ksbake module key");
    // The disk has gained 8 GiB, which /var and /srv share three to one.
    let sizes = "test -e /root/cut; df --block-size=G --output=size / /var /srv | xargs; vgs --noheadings -o vg_free_count | xargs";
    assert_eq!(vm.output(sizes), "1G-blocks 3G 8G 3G\n0");
    for disk in ["vdb", "vdc", "vdd", "vde"] {
        let file = format!("/var/lib/libvirt/images/{disk}.img");
        host.output(&format!("truncate -s 1M {file}; virsh attach-disk own {file} {disk}"));
    }
    vm.output("until [[ -b /dev/vde ]]; do ((SECONDS < 120)); sleep 1; done");
    host.output("grep -a 'Linux version' /var/log/libvirt/qemu/own.console.log");

    let old = vm.running_kernel();
    vm.output(&format!("{INSTALL} /root/kernel/*.deb"));
    vm.reboot();
    assert_ne!(vm.running_kernel(), old);
    assert!(vm.output(signer).starts_with("ksbake machine key"));
}
