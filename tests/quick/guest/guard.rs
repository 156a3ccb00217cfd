//! Tests the guard of the encrypted root volume with made-up block devices.

use super::Machine;

/// Sets up devices that the guard accepts: the root is the logical volume dm-1, inside the LUKS
/// volume dm-0 on vda4.
const VALID_DEVICES: &str = r#"cd /sys; rm -rf class; mkdir -p class/block; cd class/block
    mkdir -p dm-{0,1,2,3}/{dm,slaves} dm-0/slaves/vda4 dm-1/slaves/dm-0 dm-2/slaves/vda5 dm-3/slaves/dm-1
    echo CRYPT-LUKS2-1 >dm-0/dm/uuid; echo luks-1 >dm-0/dm/name; echo LVM-1 | tee dm-{1,2}/dm/uuid >/dev/null
    rm -rf /etc/ksbake/root-token /etc/lvm; echo secret >/etc/ksbake/root-token
    printf '%s\n' volume_format=1 cipher=aes-xts-plain64 "inner_uuids='pv root var'" \
      "token_digest=$(sha256sum </etc/ksbake/root-token | cut -c 1-64)" >/etc/ksbake/volume.conf
    stand_in findmnt 'echo /dev/dm-1'
    stand_in dmsetup 'echo 0 99 crypt aes-xts-plain64 :64:logon:key 0 254:4 32768'
    stand_in udevadm 'printf "P: /devices/pci0/block/vda\nN: vda\n\n"
      printf "P: /devices/block/%s\nE: ID_FS_UUID_ENC=%s\nE: ID_FS_TYPE=xfs\n\n" vda3 boot vda4 luks dm-0 pv dm-1 root $(cat /tmp/more 2>/dev/null)'
    archive() { mkdir -p /etc/lvm/archive; echo "description = \"Created *before* executing '$1'\"" >/etc/lvm/archive/vg_1.vg; touch -d "$2" /etc/lvm/archive/*; }"#;

#[test]
fn only_the_machines_own_volume_passes() {
    let Some(machine) = Machine::new() else { return };
    let (plain, foreign) = ("is not wholly encrypted", "is not this machine's");
    let cases = [
        ("", ""),
        ("echo dm-2 data >/tmp/more", ""),
        ("stand_in findmnt 'echo /dev/vda5'", plain),
        ("stand_in findmnt 'echo /dev/dm-2'", plain),
        ("mkdir dm-1/slaves/vda5", plain),
        ("stand_in dmsetup 'echo 0 99 crypt cipher_null-ecb - 0 254:4 32768'", plain),
        ("stand_in dmsetup 'echo 0 9 crypt aes-xts-plain64 k; echo 9 90 linear 254:4 9'", plain),
        ("echo guess >/etc/ksbake/root-token", foreign),
        ("mv /etc/ksbake/root-token /tmp; ln -s /tmp/root-token /etc/ksbake", foreign),
        ("echo vda5 var >/tmp/more", "vda5 poses as"),
        ("echo dm-2 var >/tmp/more", "dm-2 poses as"),
        ("stand_in udevadm false", "cannot list"),
        ("stand_in udevadm 'echo P: /devices/pci0/block/vda'", "cannot list"),
        // This is LUKS inside a logical volume.
        ("echo dm-3 var >/tmp/more", ""),
        ("echo dm-2 var >/tmp/more; archive 'lvextend vg/var /dev/vda5' tomorrow", ""),
        (
            "echo dm-2 var >/tmp/more; archive 'lvextend vg/var /dev/vda5' yesterday",
            "dm-2 poses as",
        ),
        ("echo dm-2 var >/tmp/more; archive 'vgchange -aay' tomorrow", "dm-2 poses as"),
    ];
    for (change, reason) in cases {
        let run =
            machine.run(&format!("{VALID_DEVICES}\n{change}\nsh /usr/libexec/ksbake/guard.sh"));
        run.exits((!reason.is_empty()).into()).prints(reason);
    }
}
