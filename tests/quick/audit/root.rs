//! Tests that the audit takes the root as protected only on evidence.

use super::{SFDISK, UKI, chain};
use crate::fixture::Folder;
use crate::support::{have, is_root};

const LUKS: &str = "aaaaaaaa-0000-4000-8000-000000000001";
const PLAIN: &str = "aaaaaaaa-0000-4000-8000-000000000002";
const INSIDE: &str = "aaaaaaaa-0000-4000-8000-000000000003";

#[test]
fn plain_root_goes_only_if_the_root_can_be_nowhere_but_in_luks_or_is_verified() {
    let Some(folder) = chain().filter(|_| have(&["cryptsetup", "mkfs.ext4"])) else { return };
    make_volumes(&folder);
    let (opened, hash) = (format!("rd.luks.uuid=luks-{LUKS}"), "ab".repeat(32));
    let cases = [
        ("luks plain", format!("root=UUID={INSIDE} {opened}"), false),
        ("luks plain", format!("root=LABEL=system {opened}"), false),
        ("luks plain", format!("root=/dev/mapper/vg-root {opened}"), false),
        ("luks", "root=/dev/mapper/root cryptdevice=/dev/vda2:root".into(), false),
        ("luks plain", format!("root=UUID={PLAIN} {opened}"), true),
        ("luks plain", format!("root=UUID={INSIDE} {opened} root=/dev/disk/by-uuid/{PLAIN}"), true),
        ("luks plain", format!("root=LABEL=data {opened}"), true),
        ("luks plain", format!("root=/dev/vda3 {opened}"), true),
        ("luks plain", format!("root=PARTLABEL=plain {opened}"), true),
        ("luks plain", format!("root=/dev/disk/by-path/virtio-pci-0-part3 {opened}"), true),
        ("luks unknown", format!("root=UUID={INSIDE} {opened}"), true),
        ("plain", format!("root=UUID={INSIDE} {opened}"), true),
        ("luks", format!("root=UUID={INSIDE} rd.luks.options=discard"), true),
        ("luks", format!("root=UUID={INSIDE} {opened} rd.luks=0"), true),
        ("plain", format!("roothash={hash}"), false),
        ("plain", "roothash=".into(), true),
        ("plain", format!("roothash={hash} root=UUID={PLAIN}"), true),
        ("plain", format!("usrhash={hash} root=UUID={PLAIN}"), true),
    ];
    for (volumes, command_line, is_plain) in cases {
        assert_eq!(
            has_plain_root(&folder, volumes, &command_line),
            is_plain,
            "{volumes}: {command_line}"
        );
    }
}

#[test]
fn logical_volumes_outside_luks_are_looked_into() {
    let tools = ["cryptsetup", "lvm", "mkfs.ext4", "/dev/loop-control"];
    let Some(folder) = chain().filter(|_| have(&tools) && is_root()) else { return };
    make_volumes(&folder);
    // LVM itself writes the metadata. It sees only the test's loop device, and activates nothing.
    folder.shell(
        "truncate -s 12M lvm; loop=$(losetup --find --show lvm); trap 'losetup --detach $loop' EXIT
        export LVM_SYSTEM_DIR=$PWD/settings; only=\"--devices $loop --driverloaded n\"
        lvm vgcreate $only my-vg $loop
        for name in plain luks; do lvm lvcreate $only --activate n --zero n --extents 1 --name $name my-vg; done
        cat plain luks | dd of=$loop bs=1M seek=1 conv=fsync",
    );
    for (root, is_plain) in [
        (format!("UUID={INSIDE}"), false),
        (format!("UUID={PLAIN}"), true),
        (format!("/dev/mapper/luks-{LUKS}"), false),
        ("/dev/mapper/my--vg-plain".into(), true),
        ("/dev/my-vg/plain".into(), true),
    ] {
        let command_line = format!("root={root} rd.luks.uuid={LUKS}");
        assert_eq!(has_plain_root(&folder, "lvm", &command_line), is_plain, "{root}");
    }
}

fn make_volumes(folder: &Folder) {
    folder.shell(&format!(
        "truncate -s 4M luks plain; mkfs.ext4 -q -U {PLAIN} -L data plain; yes | head -c 4M >unknown || true
        echo a | cryptsetup luksFormat -q --type luks1 --pbkdf-force-iterations 1000 --uuid {LUKS} luks"
    ));
}

/// Audits a disk that has the files `volumes` as its partitions after the ESP.
fn has_plain_root(folder: &Folder, volumes: &str, command_line: &str) -> bool {
    folder.script(&format!(
        "ksbake uki build --stub stub --linux linux --os-release ID=a --cmdline '{command_line}' -o uki; sign own uki {UKI}"
    ));
    folder.make_disk(12);
    folder.shell(&format!(
        "truncate -s 20M disk.raw; {SFDISK} --relocate gpt-bak-std disk.raw; at=4
        for volume in {volumes}; do
          size=$(($(stat -c %s $volume) >> 20)); echo start=${{at}}M,size=${{size}}M,name=$volume | {SFDISK} --append disk.raw
          dd if=$volume of=disk.raw bs=1M seek=$at conv=notrunc; at=$((at + size))
        done"
    ));
    folder.audit("disk.raw")["exposures"].to_string().contains("plain-root")
}
