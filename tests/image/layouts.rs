//! Builds one image for each kind of disk layout. The smoke test checks that every volume is
//! mounted as planned.

use crate::support::{Run, tool};
use crate::workshop::{CHAIN, Workshop, data, passed};

fn build(shop: &Workshop, layout: &str) -> Run {
    let kickstart = shop.small_kickstart(&format!("%include {}", data(layout)));
    passed(shop.build(kickstart, &["--compression=zstd"]).exits(0), CHAIN)
}

fn boots_under_bios(shop: &Workshop, options: &[&str]) -> Run {
    passed(shop.test(&[&["--firmware=bios"], options].concat()).exits(0), "boot mounts")
}

#[test]
#[ignore = "a longer VM scenario"]
fn plain_ext4() {
    let Some(shop) = Workshop::open("plain") else { return };
    build(&shop, "layout-plain.ks").prints("/ (ext4)").prints("pass  swap");
}

#[test]
#[ignore = "a longer VM scenario"]
fn the_many_volumes_of_a_stig_layout_in_two_groups() {
    let Some(shop) = Workshop::open("stig") else { return };
    build(&shop, "layout-stig.ks")
        .prints("/var/log/audit (xfs)")
        .prints("/home (xfs)")
        .prints("pass  swap");
}

#[test]
#[ignore = "a longer VM scenario"]
fn btrfs_subvolumes_with_boot_among_them() {
    let Some(shop) = Workshop::open("btrfs") else { return };
    build(&shop, "layout-btrfs.ks").prints("/ (btrfs)").prints("/var/log (btrfs)");
    boots_under_bios(&shop, &[]);
}

#[test]
#[ignore = "a longer VM scenario"]
fn lvm_in_luks_and_luks_in_lvm() {
    let Some(shop) = Workshop::open("luks") else { return };
    build(&shop, "layout-luks.ks").prints("/srv (ext4)").never_says("S3CRET");
    shop.ksbake(&["uki", "extract", "out/image.efi", ".initrd", "-o", "initrd"]).exits(0);
    let found = shop.shell("zstd --decompress <initrd >unpacked; cpio --list --quiet <unpacked");
    assert!(found.contains("systemd-cryptsetup\n"), "{found}");
    let files = ["unpacked", "out/image.efi", "out/image.log", "out/image.console.log"];
    // grep exits with 1 if it finds nothing, and with 2 if it cannot read a file.
    tool(&shop.folder, "grep", ["-l", "S3CRET"].into_iter().chain(files)).exits(1);
    shop.write("passphrase", "S3CRET 100% $x\n");
    boots_under_bios(&shop, &["--passphrase-file=passphrase"]);
}

#[test]
#[ignore = "a longer VM scenario"]
fn thin_volumes_that_grow_with_the_disk() {
    let Some(shop) = Workshop::open("thin") else { return };
    build(&shop, "layout-thin.ks").prints("/ (xfs)").prints("/srv (ext4)").prints("pass  units");
    shop.shell("qemu-img resize out/image.qcow2 +10G");
    boots_under_bios(&shop, &["--run", &data("thin-check.sh")]).prints("pass  script");
}

#[test]
#[ignore = "a longer VM scenario"]
fn partitions_that_pre_made() {
    let Some(shop) = Workshop::open("onpart") else { return };
    build(&shop, "layout-onpart.ks");
    let table = shop.shell(
        "qemu-img convert -O raw out/image.qcow2 raw; partx --noheadings --raw --output START,NAME raw",
    );
    assert_eq!(table, "2048 bios\n4096 EFI\\x20system\n618496 start\n1847296 system\n");
    shop.write("check.sh", "grep -x 'before the packages' /etc/pre-install");
    boots_under_bios(&shop, &["--run=check.sh"]).prints("pass  script");
}
