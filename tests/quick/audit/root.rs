//! Tests that the audit takes the root as protected only on evidence.

use super::{UKI, chain};
use crate::support::have;

const LUKS: &str = "aaaaaaaa-0000-4000-8000-000000000001";
const PLAIN: &str = "aaaaaaaa-0000-4000-8000-000000000002";
const INSIDE: &str = "aaaaaaaa-0000-4000-8000-000000000003";

#[test]
fn plain_root_goes_only_if_the_root_can_be_nowhere_but_in_luks_or_is_verified() {
    let Some(folder) = chain().filter(|_| have(&["cryptsetup", "mkfs.ext4"])) else { return };
    folder.shell(&format!(
        "truncate -s 4M luks plain; mkfs.ext4 -q -U {PLAIN} -L data plain; yes | head -c 4M >unknown || true
        echo a | cryptsetup luksFormat -q --type luks1 --pbkdf-force-iterations 1000 --uuid {LUKS} luks"
    ));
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
        folder.script(&format!(
            "ksbake uki build --stub stub --linux linux --os-release ID=a --cmdline '{command_line}' -o uki; sign own uki {UKI}"
        ));
        folder.make_disk(12);
        folder.shell(&format!(
            "truncate -s 16M disk.raw; at=4
            for volume in {volumes}; do
              sgdisk -e --new=0:${{at}}M:+4M --change-name=0:$volume disk.raw | cat
              dd if=$volume of=disk.raw bs=1M seek=$at conv=notrunc; at=$((at + 4))
            done"
        ));

        let exposures = folder.audit("disk.raw")["exposures"].to_string();

        assert_eq!(exposures.contains("plain-root"), is_plain, "{volumes}: {command_line}");
    }
}
