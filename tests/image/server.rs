//! Tests the shipped Debian Server image with real firmware and with outside tools.

use crate::support::have;
use crate::workshop::{CHAIN, REPOSITORY, Workshop, common, passed};

const CHECKERS: [&str; 8] = [
    "sbverify",
    "osslsigncode",
    "sgdisk",
    "fsck.fat",
    "mcopy",
    "xfs_repair",
    "pvck",
    "virt-fw-vars",
];
/// The disk drivers for QEMU, VMware, Hyper-V and Xen.
const VM_DISKS: &str =
    "virtio_blk virtio_scsi sd_mod ahci nvme vmw_pvscsi mptspi mptsas hv_storvsc xen-blkfront";
/// The driver of a Fibre Channel card, which stands for hardware that no VM has.
const REAL_DISK: &str = "/qla2xxx.ko";

#[test]
fn the_shipped_server_boots_and_outside_tools_accept_it() {
    let Some(shop) = Workshop::open("server").filter(|_| have(&CHECKERS)) else { return };

    let run = shop.build("debian-server", &["--junit=out/checks.xml"]).exits(0);

    let run = passed(
        passed(run, CHAIN),
        "units services dhcp ipv6 ping dns http sshd ssh-login firewall guest-agent account",
    );
    run.prints("/ksbake import out/image.qcow2")
        .prints("virt-install --import")
        .never_says("warning:");
    assert!(shop.read("out/checks.xml").contains("failures=\"0\""));
    let tested = shop.shell("sha256sum out/image.qcow2");
    check_signatures_and_variables(&shop);
    check_disk_layers(&shop);
    check_no_identity_or_secret_is_shipped(&shop);
    let audit = shop.ksbake(&["audit", "out/image.qcow2"]).exits(0).prints("Prediction: boots");
    audit
        .prints("db: C=US")
        .prints("MokList: CN=ksbake build key")
        .prints("shim's vendor certificate: CN=Debian");
    assert_eq!(shop.shell("sha256sum out/image.qcow2"), tested);
    let drivers = initrd_drivers(&shop);
    assert!(VM_DISKS.split(' ').all(|name| drivers.contains(&format!("/{name}.ko"))), "{drivers}");
    assert!(!drivers.contains(REAL_DISK), "{drivers}");
}

#[test]
#[ignore = "a longer VM scenario"]
fn the_shipped_server_boots_from_each_kind_of_disk_and_can_have_every_driver() {
    let Some(shop) = Workshop::open("disks") else { return };
    shop.build("debian-server", &["--no-test"]).exits(0);
    let before = shop.shell("sha256sum out/image.qcow2");
    for (firmware, bus) in [("bios", "sata"), ("uefi", "nvme"), ("bios", "virtio-scsi")] {
        let run = shop.test(&["--firmware", firmware, "--disk-bus", bus]).exits(0);
        passed(run, "boot mounts units services dhcp sshd guest-agent");
    }
    assert_eq!(shop.shell("sha256sum out/image.qcow2"), before);

    let post = "%post --erroronfail\nrm /etc/dracut.conf.d/vm-drivers.conf\n%end";
    shop.write("test.ks", format!("%include {REPOSITORY}/kickstarts/debian/server-vm.ks\n{post}"));
    shop.build("test.ks", &["--no-test"]).exits(0);
    assert!(initrd_drivers(&shop).contains(REAL_DISK));
}

fn initrd_drivers(shop: &Workshop) -> String {
    shop.ksbake(&["uki", "extract", "out/image.efi", "initrd", "-o", "initrd"]).exits(0);
    shop.shell("zstd --decompress <initrd | cpio --list --quiet | grep '\\.ko'")
}

fn check_signatures_and_variables(shop: &Workshop) {
    shop.shell(
        "openssl x509 -inform DER -in out/image.cer -out cert.pem
        sbverify --cert cert.pem out/image.efi
        osslsigncode verify -CAfile cert.pem -in out/image.efi",
    );
    let variables = shop.shell("virt-fw-vars --input out/image.vars.fd --print --verbose");
    let enrolled = variables.split("name=MokList ").nth(1).unwrap().split("\n\n").next().unwrap();
    assert!(enrolled.contains("ksbake") && variables.contains("Microsoft"), "{variables}");
}

/// Checks each layer of the disk with its own tools. It leaves the ESP in the file `esp`, and the
/// root file system in `root`.
fn check_disk_layers(shop: &Workshop) {
    let report = shop.shell(
        r#"qemu-img check out/image.qcow2
        qemu-img convert -O raw out/image.qcow2 raw
        qemu-img compare out/image.qcow2 raw
        sgdisk --verify raw
        cut() {
            read -r start size < <(partx --noheadings --output START,SECTORS --nr "$1" raw)
            qemu-img convert -O raw --image-opts \
                "driver=raw,offset=$((start * 512 + $3)),size=$((size * 512 - $3)),file.filename=raw" "$2"
        }
        cut 2 esp 0; cut 3 boot 0; cut 4 pv 0; cut 4 root 1048576
        fsck.fat -n esp
        xfs_repair -n -f boot
        xfs_repair -n -f root
        pvck --dump headers pv 2>&1
        pvck --dump metadata pv 2>&1
        mcopy -i esp '::EFI/Linux/*.efi' - | cmp - out/image.efi
        mcopy -i esp ::EFI/BOOT/grubx64.efi loader.efi
        sbverify --cert cert.pem loader.efi"#,
    );
    assert!(report.contains("No problems found") && report.contains("sysvg {"), "{report}");
    assert!(!report.contains("CHECK"), "{report}");
    let size = |name: &str| shop.folder.join(name).metadata().unwrap().len();
    assert!(size("esp") > 4 * size("out/image.efi"), "the ESP has room for three UKIs");
}

fn check_no_identity_or_secret_is_shipped(shop: &Workshop) {
    let key = common("keys/ksbake/build-key/key.pem");
    shop.write(
        "look.sh",
        format!(
            r#"mount -o loop,ro root mounted && cd mounted
            stat -c 'key %a' {key:?}
            grep -rlF "$(sed -n 5p {key:?})" ../esp ../out etc root var
            find etc/ssh var/cache/apt var/lib run -name 'ssh_host_*' -o -name '*.deb' -o -name '*random-seed'
            cat etc/machine-id etc/resolv.conf etc/hostname
            grep -ri '^Acquire::\(Check\|http\)' etc/apt
            grep ^root: etc/shadow | cut -d: -f2"#
        ),
    );
    let found = shop.shell("mkdir mounted; unshare --mount bash look.sh");
    assert_eq!(found, "key 600\nlocalhost\n!*\n");
}
