//! Generates machines that boot through GRUB, with configurations shaped after those of Debian and Fedora.

use super::case::{Case, signed};
use super::machine::BOOT_UUID;

impl Case<'_> {
    pub(super) fn generate_grub(&mut self) {
        self.boot_kind = self.pick(&["ext4", "ext4", "xfs", "btrfs"]);
        self.add_shim("BOOT", "BOOTX64.EFI");
        let has_blscfg = self.chance(35);
        let grub = if has_blscfg {
            signed(&self.pick_part("grub-with-blscfg.efi").1, &self.stock.own)
        } else {
            self.pick_part("usr/lib/grub/x86_64-efi-signed/grubx64.efi.signed").1
        };
        self.files.insert("esp/EFI/BOOT/grubx64.efi".into(), grub);

        let search = self.pick(&[
            format!("search.fs_uuid {BOOT_UUID} root hd0,gpt2\nset prefix=($root)'/grub'"),
            format!("search --no-floppy --fs-uuid --set=dev {BOOT_UUID}\nset prefix=($dev)/grub\nexport $prefix"),
            "search --label --set root BOOT\nprefix=($root)/grub".into(),
            "search --file --set=root /grub/grub.cfg\nset prefix=\"($root)/grub\"".into(),
        ]);
        let folder = self.pick(&["debian", "debian", "debian", "debian", "BOOT"]);
        self.write(
            &format!("esp/EFI/{folder}/grub.cfg"),
            &format!("{search}\nconfigfile $prefix/grub.cfg\n"),
        );

        let names = [
            "0",
            "1",
            "2",
            "1>1",
            "more>old",
            "\"Second one\"",
            "second",
            "7",
            "os-6.9",
            "os-6.10",
        ];
        let mut block = String::from("# GRUB Environment Block\nkernelopts=root=/dev/vda3 ro\n");
        for (name, chance) in [("saved_entry", 60), ("next_entry", 25)] {
            if self.chance(chance) {
                block += &format!("{name}={}\n", self.pick(&names).replace('"', ""));
            }
        }
        self.write("boot/grub/grubenv", &format!("{block:#<1024}"));
        let default = if self.chance(50) {
            "${saved_entry}".into()
        } else {
            self.pick(&names).replace('"', "")
        };
        let mut config =
            include_str!("grub.cfg").replace("@DEFAULT@", &default).replace("@UUID@", BOOT_UUID);
        config = config
            .replace("@FALLBACK@", self.pick(&["", "", "set fallback=2", "set fallback=\"0 2\""]));
        let reads_entries = has_blscfg || self.chance(10);
        config = config.replace("@BLSCFG@", if reads_entries { "blscfg" } else { "" });
        self.notes.push(format!(
            "the default is {default}; blscfg: {reads_entries}; fallback: {}",
            config.contains("set fallback")
        ));
        self.files.insert("boot/grub/grub.cfg".into(), config.into());

        for version in ["6.9", "6.10", "5.0"] {
            self.place(
                &format!("boot/vmlinuz-{version}"),
                &self.stock.payload,
                &self.stock.own,
                25,
            );
            self.files.insert(format!("boot/initrd-{version}"), b"initrd".into());
            let options = self.pick(&[
                "options $kernelopts quiet",
                "options a=\"b c\"",
                "options one\noptions two",
                "\noptions late",
                "options ${kernelopts}x$absent y",
                "",
            ]);
            let entry = format!(
                "title OS {version}\nlinux /vmlinuz-{version}\ninitrd /initrd-{version} $tuned_initrd\n{options}\n"
            );
            self.write(&format!("boot/loader/entries/os-{version}.conf"), &entry);
        }
    }
}
