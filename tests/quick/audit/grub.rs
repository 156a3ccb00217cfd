//! Tests how the audit follows GRUB. `tests/image/model` boots such configurations in the real one.

use super::{change, outcome, predicts, valid_chain};
use crate::fixture::{Folder, grub};
use crate::support::{have, is_root};

const UUID: &str = "0b00710b-0071-4b00-8000-00000000b007";
const INSTALL: &str = "sign vendor $GRUB esp/EFI/BOOT/grubx64.efi; sign vendor linux esp/k; cp linux esp/unsigned; touch esp/i";

fn with_grub() -> Option<Folder> {
    let folder = valid_chain()?;
    folder.write("debian", grub("peimage\0"));
    folder.write("fedora", grub("blscfg\0fw_path\0"));
    Some(folder)
}

#[test]
fn the_script_decides_the_kernel_and_its_command_line() {
    let Some(folder) = with_grub() else { return };
    let entries = "menuentry A { linux /k a; }
        menuentry B --id b { linux /unsigned b; }
        submenu S {
          menuentry C { linux /k c; }
          menuentry D { linux /k d; }
        }";
    let menu = |settings| format!("set timeout=5; {settings}\n{entries}");
    let cases = [
        ("debian", menu(""), "boots BOOT_IMAGE=/k a"),
        ("debian", menu("default='S>1'"), "boots BOOT_IMAGE=/k d"),
        ("debian", menu("default=b"), "refused kernel it is not signed"),
        ("debian", menu("default=b; fallback=0"), "boots BOOT_IMAGE=/k a"),
        ("debian", menu("timeout=-1"), "unknown GRUB has no timeout"),
        ("debian", menu("superusers=root"), "unknown GRUB asks for a password"),
        (
            "debian",
            menu("if cpuid -l; then default=2; fi"),
            "unknown it depends on what GRUB finds out",
        ),
        ("debian", menu("if loadfont unicode; then gfxmode=auto; fi"), "boots BOOT_IMAGE=/k a"),
        ("debian", menu("cryptomount -a"), "unknown GRUB cannot be followed"),
        (
            "debian",
            "x='1  2'; linux /k $x \"$x\" a\\\"b; boot".into(),
            r#"boots BOOT_IMAGE=/k 1 2 "1  2" a\"b"#,
        ),
        (
            "debian",
            "linux /k; initrd /gone; boot".into(),
            "unknown GRUB starts the kernel without its initrd",
        ),
        ("debian", "linux /k".into(), "refused loader its configuration boots no kernel"),
        ("debian", "while true; do true; done".into(), "unknown GRUB cannot be followed"),
        (
            "debian",
            "\nif true; then".into(),
            "unknown GRUB cannot be followed through its configuration: /EFI/os/grub.cfg, line 2",
        ),
        (
            "debian",
            "timeout=0; blscfg".into(),
            "refused loader blscfg, a command that this GRUB lacks",
        ),
        ("fedora", "timeout=0; opts=ro; blscfg".into(), "boots BOOT_IMAGE=(hd0,gpt1)/k ro new"),
        ("fedora", "timeout=0; default=1f-6.9; blscfg".into(), "boots BOOT_IMAGE=(hd0,gpt1)/k old"),
    ];
    for (flavour, script, expected) in cases {
        folder.write("script", script);
        let commands = format!(
            r"GRUB={flavour}; {INSTALL}; cp script esp/EFI/os/grub.cfg; cd esp/loader/entries
            printf 'linux /k\ninitrd /i $tuned\noptions $opts new' >1f-6.10.conf; printf 'linux /k\noptions old' >1f-6.9.conf"
        );
        predicts(&folder, &[(&commands, "", expected)]);
    }
}

#[test]
fn each_file_system_is_read_from_raw_and_qcow2_images_and_without_root() {
    let tools = ["bwrap", "grub-fstest", "mke2fs", "mkfs.btrfs", "mkfs.xfs", "setpriv"];
    let Some(folder) = with_grub().filter(|_| have(&tools) && is_root()) else { return };
    let search = format!("search --fs-uuid --set=root {UUID}; configfile /grub.cfg");
    change(&folder, &format!("GRUB=fedora; {INSTALL}; echo '{search}' >esp/EFI/os/grub.cfg"), "");
    folder.shell(
        r"mkdir -p boot/loader/entries; cp esp/k esp/i boot; echo 'timeout=0; blscfg' >boot/grub.cfg
        printf 'linux /k\ninitrd /i\noptions ro' >boot/loader/entries/os.conf
        printf '%s\n' none '0 0' 'd--755 0 0' {k,i,grub.cfg}' ---644 0 0 boot/X' 'loader d--755 0 0' 'entries d--755 0 0' \
          'os.conf ---644 0 0 boot/loader/entries/os.conf' '$' '$' '$' | sed -E 's/^(\S+)(.*)X$/\1\2\1/' >prototype
        truncate -s 306M disk.raw; sgdisk --move-second-header --new=2:4M:+300M disk.raw; chmod 755 .",
    );
    for mkfs in [
        format!("mke2fs -q -t ext4 -U {UUID} -d boot volume"),
        format!("mkfs.xfs -q -m uuid={UUID} -p prototype volume"),
        format!("mkfs.btrfs -q -U {UUID} --rootdir boot volume"),
    ] {
        folder.shell(&format!(
            "rm -f volume; truncate -s 300M volume; {mkfs}; cp disk.raw image.raw
            dd if=volume of=image.raw bs=1M seek=4 conv=notrunc,sparse; qemu-img convert -O qcow2 image.raw image.qcow2"
        ));
        for image in ["image.raw", "image.qcow2"] {
            let report = folder.audit(image);
            assert_eq!(outcome(&report), "boots BOOT_IMAGE=(hd0,gpt2)/k ro", "{mkfs} {image}");
            let covered = &report["chain"]["next"][0]["next"][0]["covered"];
            assert_eq!(
                *covered,
                serde_json::json!({"kernel": true, "initrd": false, "command_line": false})
            );
        }
    }
    folder.shell(&format!("cp {:?} ksbake; mkdir -m 777 tmp", env!("CARGO_BIN_EXE_ksbake")));
    let as_nobody = "TMPDIR=$PWD/tmp setpriv --reuid=65534 --regid=65534 --clear-groups ./ksbake audit image.qcow2 --vars disk.vars.fd";
    assert!(
        folder
            .shell(as_nobody)
            .contains("the kernel is signed; the initrd and the command line are not")
    );
    assert_eq!(folder.shell("ls tmp"), "");
}
