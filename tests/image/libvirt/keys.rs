//! Changes the keys of VMs from their host, with nobody at a console.

use super::INSTALL;
use super::host::Host;
use crate::workshop::{Workshop, data, documented};

#[test]
#[ignore = "a longer VM scenario"]
fn ten_machines_drop_their_build_key_and_one_from_virt_install_takes_its_next_kernel() {
    let Some(shop) = Workshop::open("keys") else { return };
    let Some(host) = Host::start(&shop) else { return };
    let kickstart = format!("{}\n%include {}", super::DISK, data("second-kernel.ks"));
    shop.build(shop.small_kickstart(&kickstart), &["--no-test", "--compression=zstd"]).exits(0);
    // Each VM has stock firmware, and an overlay as Cockpit makes it.
    host.output(
        r#"images=/var/lib/libvirt/images; cp out/image.qcow2 $images
        for n in {0..9}; do
            qemu-img create -q -f qcow2 -F qcow2 -b $images/image.qcow2 $images/vm$n.qcow2
        done
        virt-install --import --name vm0 --memory 2048 --vcpus 1 --osinfo debiantesting --print-xml \
            --disk $images/vm0.qcow2 --machine q35 --features smm.state=on --graphics none \
            --boot uefi,firmware.feature0.name=enrolled-keys,firmware.feature0.enabled=yes \
            --sysinfo "oemStrings.entry0=io.systemd.credential.binary:ksbake.ssh-keys=$(base64 -w0 ~/.ssh/*.pub)" >vm.xml
        for n in {0..9}; do
            sed "s/vm0/vm$n/; /<uuid>/d; /<mac /d" vm.xml | virsh define /dev/stdin
            ksbake enroll --domain vm$n --cert out/image.cer | grep 'ksbake machine key'
        done
        virsh start vm0"#,
    );
    let vm = host.vm("vm0", "root");
    vm.wait_for_boot();
    let old = vm.running_kernel();
    vm.run("! ls /sys/firmware/efi/efivars/MachineKey-* && ksbake-boot status")
        .exits(0)
        .prints("shim trusts");
    host.run("ksbake enroll --list --domain vm0").exits(0).prints("ksbake build key");

    let started = std::time::Instant::now();
    host.output(&format!(
        "cp out/image.cer leaked.cer\n{}",
        documented("signing", "## A leaked key")
    ));
    println!("ten machines in {} s", started.elapsed().as_secs());

    for number in 0..10 {
        let listing = host.output(&format!("ksbake enroll --list --domain vm{number}"));
        assert!(!listing.contains("ksbake build key"), "{listing}");
    }
    vm.wait_for_boot();
    assert_eq!(vm.running_kernel(), old);
    vm.run(&format!("{INSTALL} /root/kernel/*.deb")).exits(0).never_says("waiting");
    vm.reboot();
    assert_ne!(vm.running_kernel(), old);
    vm.run("ksbake-boot status").exits(0);
    assert_eq!(host.output("virsh pool-list --name | grep -c ksbake- || true"), "0");
}
