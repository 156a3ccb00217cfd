//! Generates machines: boot entries, and installations of shim, its fallback loader, systemd-boot and UKIs.

use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Guid, KeyPair, Signer, Variable, mok};
use ksbake_uki::UkiBuilder;

use super::case::{Case, GLOBAL, Table, signed, utf16};
use super::machine::{DISK_SIGNATURE, ESP_GUID};

const SYSTEMD: &str = "usr/lib/systemd/boot/efi";
const OVMF_SWITCH: Guid = Guid::from_u128(0xf0a30bc7_af08_4556_99c4_001009c93a44);
const UKI_NAMES: [&str; 9] = [
    "os-1.efi",
    "os-2.efi",
    "os-10.efi",
    "OS-3.EFI",
    "os-4+2.efi",
    "os-5+0-3.efi",
    "Os-6+1-1.efi",
    "auto-7.efi",
    ".os-8.efi",
];
const ENTRY_NAMES: [&str; 6] = ["a.conf", "b.conf", "B2.conf", "z+1.conf", "y+0-1.conf", "c.txt"];
const PATTERNS: [&str; 14] = [
    "os-1.efi",
    "os-*",
    "*.conf",
    "A.conf",
    "os-4.efi",
    "os-4+2.efi",
    "os-5*",
    "os-6.efi",
    "*@rescue",
    "os-2.efi@rescue",
    "z.conf",
    "os-[12].efi",
    "absent",
    "@saved",
];

fn build(builder: UkiBuilder) -> Vec<u8> {
    let mut file = Vec::new();
    builder.build().unwrap().image.write_to(&mut file).unwrap();
    file
}

impl<'a> Case<'a> {
    pub(super) fn generate(&mut self) {
        let stock = self.stock;
        self.firmware = self.pick_part("usr/share/OVMF/OVMF_CODE_4M.secboot.fd").1;
        self.table = self.pick(
            &[[Table::Gpt; 7].as_slice(), &[Table::Msdos, Table::Logical, Table::None]].concat(),
        );
        self.store.remove(GLOBAL, "BootOrder").unwrap();
        self.set("db", Entry::certificate(mok::SHIM, stock.in_db.certificate()).to_list());
        self.set("MokList", Entry::certificate(mok::SHIM, &stock.elliptic).to_list());
        match self.below(25) {
            0 | 1 => {
                self.notes.push("Secure Boot is off".into());
                self.store.set(Variable::new(OVMF_SWITCH, "SecureBootEnable", 3, vec![0])).unwrap();
            }
            2 | 3 => self.set("MokSBState", vec![1]),
            4 => self.set(
                "MokNew",
                Entry::certificate(mok::SHIM, stock.stranger.certificate()).to_list(),
            ),
            5 => {
                let row =
                    self.pick(&["payload,2", "uki,2", "systemd-boot,2", "shim,9", "uki-addon,2"]);
                self.set("SbatLevel", format!("sbat,1,2099010100\n{row}\n").into());
            }
            6 => self.set("MokDBState", vec![1]),
            _ => {}
        }
        if self.table != Table::None && self.chance(20) {
            return self.generate_grub();
        }

        let mut installed = Vec::new();
        for folder in ["os", "other"] {
            if self.chance(45) {
                installed.push(self.install(folder, "start.efi"));
            }
        }
        if !installed.is_empty() && self.chance(35) {
            self.add_fallback(&installed);
        } else {
            self.add_boot_entries(&installed);
            if installed.is_empty() || self.chance(70) {
                self.install("BOOT", "BOOTX64.EFI");
            }
        }
        self.add_loader_entries();
        self.add_addons();
    }

    /// A key that shim trusts. Sometimes the firmware does too.
    fn key(&mut self) -> &'a KeyPair {
        if self.chance(50) { &self.stock.own } else { &self.stock.in_db }
    }

    /// Puts shim into `folder`, and returns its release.
    pub(super) fn add_shim(&mut self, folder: &str, name: &str) -> &'static str {
        let (release, mut shim) = self.pick_part("usr/lib/shim/shimx64.efi.signed");
        if self.chance(5) {
            self.notes.push(format!("the shim in {folder} is altered"));
            shim[0x30] ^= 1;
        }
        self.files.insert(format!("esp/EFI/{folder}/{name}"), shim);
        if self.chance(30) {
            let manager = self.stock.of(release, "usr/lib/shim/mmx64.efi.signed");
            self.files.insert(format!("esp/EFI/{folder}/mmx64.efi"), manager);
        }
        if self.chance(10) {
            let list = Entry::certificate(mok::SHIM, self.stock.extra.certificate()).to_list();
            let stub = self.stock.of("trixie", &format!("{SYSTEMD}/addonx64.efi.stub"));
            let file = build(UkiBuilder::without_kernel(&stub).section(".db", list));
            self.place(
                &format!("esp/EFI/{folder}/shim_certificate_a.efi"),
                &file,
                &self.stock.in_db,
                30,
            );
        }
        release
    }

    /// Installs a first program and what it starts. Returns its folder, and the load options that go with it.
    fn install(&mut self, folder: &'static str, name: &str) -> (&'static str, String) {
        if self.chance(25) {
            let program = self.second_stage();
            self.place(&format!("esp/EFI/{folder}/{name}"), &program, &self.stock.in_db, 25);
            return (folder, self.pick(&["", "direct\0", "@1 direct\0", "@5\0", "unended"]).into());
        }
        self.add_shim(folder, name);
        for (name, chance) in [("grubx64.efi", 85), ("named.efi", 60)] {
            if self.chance(chance) {
                let (program, key) = (self.second_stage(), self.key());
                self.place(&format!("esp/EFI/{folder}/{name}"), &program, key, 20);
            }
        }
        if self.chance(12) {
            self.files
                .insert(format!("esp/EFI/{folder}/options.csv"), utf16("\u{feff}named.efi,\r\n"));
        }
        let options = [
            "",
            "",
            "named.efi\0",
            "\\named.efi ",
            "named.efi",
            " named.efi from shim\0",
            "start.efi named.efi again\0",
            "\\EFI\\Linux\\os-1.efi @1\0",
            "\\elsewhere\\named.efi\0",
            "absent.efi lost\0",
        ];
        (folder, self.pick(&options).into())
    }

    fn second_stage(&mut self) -> Vec<u8> {
        match self.below(10) {
            0 => self.stock.payload.clone(),
            1..=3 => self.uki(),
            _ => self.pick_part(&format!("{SYSTEMD}/systemd-bootx64.efi")).1,
        }
    }

    fn uki(&mut self) -> Vec<u8> {
        let (stock, name) = (self.stock, format!("uki{}", self.below(1000)));
        let (release, stub) = self.pick_part(&format!("{SYSTEMD}/linuxx64.efi.stub"));
        let kernel = if self.chance(30) {
            signed(&stock.payload, self.key())
        } else {
            stock.payload.clone()
        };
        let os_release = self.pick(&[
            "ID=os\nVERSION_ID=1",
            "ID=os\nVERSION_ID=1",
            "ID=os\nVERSION_ID=\"2\"",
            "ID=aa\nNAME=A",
            "PRETTY_NAME=P",
            "ID=os\nIMAGE_ID=zz\nIMAGE_VERSION=3",
            "ID='os'\nVERSION_ID=3",
            "HOME_URL=nameless",
            "",
        ]);
        let cmdline = self.pick(&[&*name, &name, &format!(" {name}\tquiet\n"), ""]).to_owned();
        let addon_stub = stock.of("trixie", &format!("{SYSTEMD}/addonx64.efi.stub"));
        let rescue = format!("{name} rescue");
        let profile =
            build(UkiBuilder::without_kernel(&addon_stub).profile(b"ID=rescue").cmdline(&*rescue));
        let (has_initrd, has_profile) = (self.chance(50), release != "bookworm" && self.chance(45));
        self.notes.push(format!(
            "{name}: {os_release:?}, {cmdline:?}, initrd {has_initrd}, profile {has_profile}"
        ));
        let uki = UkiBuilder::new(&stub, &kernel).os_release(os_release).cmdline(&*cmdline);
        let uki = uki.initrd(if has_initrd { "initrd" } else { "" });
        build(if has_profile { uki.join_profile(&profile) } else { uki })
    }

    fn add_boot_entries(&mut self, installed: &[(&str, String)]) {
        let mut order = Vec::new();
        for (number, (folder, options)) in (0x20u16..).zip(installed) {
            let form = self.pick(&[
                "plain",
                "plain",
                "plain",
                "plain",
                "next",
                "inactive",
                "other disk",
                "file only",
                "split",
            ]);
            self.notes.push(format!("the entry for {folder} is {form}"));
            let node = |kind: [u8; 2], body: &[u8]| {
                [&kind[..], &(body.len() as u16 + 4).to_le_bytes(), body].concat()
            };
            let (partition, mut signature, kind) = match self.table {
                Table::Gpt => (1u32, ESP_GUID.to_bytes_le(), 2),
                table => (
                    if table == Table::Logical { 5 } else { 1 },
                    u128::from(DISK_SIGNATURE).to_le_bytes(),
                    1,
                ),
            };
            signature[0] ^= u8::from(form == "other disk");
            let drive = [
                &partition.to_le_bytes()[..],
                &4096u64.to_le_bytes(),
                &32768u64.to_le_bytes(),
                &signature,
                &[kind, kind],
            ];
            let mut path = if form == "file only" || self.table == Table::None {
                Vec::new()
            } else {
                node([4, 1], &drive.concat())
            };
            let whole = format!("\\EFI\\{folder}\\start.efi");
            let parts = if form == "split" {
                vec![&whole[..whole.len() - 10], "start.efi"]
            } else {
                vec![&*whole]
            };
            path.extend(parts.iter().flat_map(|part| node([4, 4], &utf16(&format!("{part}\0")))));
            path.extend(node([0x7f, 0xff], &[]));
            let header = [
                &u32::from(form != "inactive").to_le_bytes()[..],
                &(path.len() as u16).to_le_bytes(),
            ]
            .concat();
            self.set(
                &format!("Boot{number:04X}"),
                [header, utf16(&format!("{folder}\0")), path, utf16(options)].concat(),
            );
            if form == "next" {
                self.set("BootNext", number.to_le_bytes().into())
            } else {
                order.extend(number.to_le_bytes())
            }
        }
        if !order.is_empty() {
            self.set("BootOrder", order);
        }
    }

    fn add_fallback(&mut self, installed: &[(&str, String)]) {
        let release = self.add_shim("BOOT", "BOOTX64.EFI");
        self.files.insert(
            "esp/EFI/BOOT/fbx64.efi".into(),
            self.stock.of(release, "usr/lib/shim/fbx64.efi.signed"),
        );
        self.has_tpm = self.chance(50);
        for (folder, options) in installed {
            let first = if self.chance(15) { "absent.efi,Absent,,\r\n" } else { "" };
            let rows = format!(
                "\u{feff}{first}start.efi,{folder},{},text\r\n",
                options.trim_end_matches('\0')
            );
            let name = self.pick(&["BOOTX64.CSV", "BOOTX64.CSV", "boot.csv", "BOOTAA64.CSV"]);
            self.notes.push(format!("{folder}/{name}: {rows:?}"));
            self.files.insert(format!("esp/EFI/{folder}/{name}"), utf16(&rows));
        }
    }

    fn add_loader_entries(&mut self) {
        let volumes =
            if self.table == Table::Gpt { ["esp", "esp", "esp", "boot"] } else { ["esp"; 4] };
        for _ in 0..self.pick(&[0, 1, 2, 2, 3, 4]) {
            let (path, uki, key) = (
                format!("{}/EFI/Linux/{}", self.pick(&volumes), self.pick(&UKI_NAMES)),
                self.uki(),
                self.key(),
            );
            self.place(&path, &uki, key, 25);
        }
        for _ in 0..self.pick(&[0, 0, 1, 2, 3]) {
            let (volume, name, is_uki) =
                (self.pick(&volumes), self.pick(&ENTRY_NAMES), self.chance(55));
            let (path, key) = (format!("/kernels/{}", self.below(1000)), self.key());
            let program = if is_uki { self.uki() } else { self.stock.payload.clone() };
            self.place(&format!("{volume}{path}"), &program, key, 20);
            self.files.insert(format!("{volume}/initrd"), b"initrd".into());
            let forms =
                ["linux ", "linux\t", "efi ", if is_uki { "uki " } else { "linux " }, "linux="];
            let mut text = format!("{}{path}\n", self.pick(&forms));
            for (line, chance) in [
                (&*format!("options entry={name}"), 80),
                ("options \"more words\"", 20),
                ("initrd /initrd", 25),
                ("initrd /absent", 5),
                ("sort-key os", 40),
                ("version 1.5", 40),
                ("machine-id 1", 10),
                ("architecture aa64", 8),
                ("architecture X64", 8),
                ("profile 1", if is_uki { 30 } else { 0 }),
                (&format!("efi {path}"), 5),
            ] {
                if self.chance(chance) {
                    text += &format!("{line}{}", self.pick(&["\n", "\n", "\r\n"]));
                }
            }
            self.write(&format!("{volume}/loader/entries/{name}"), &text);
        }
        let mut config = String::new();
        for (key, chance) in [("default ", 45), ("preferred ", 15), ("default=", 5)] {
            if self.chance(chance) {
                config += &format!("{key}{}\n", self.pick(&PATTERNS));
            }
        }
        config +=
            self.pick(&["", "", "", "timeout 1\n", "reboot-on-error no\n", "auto-firmware no\n"]);
        self.write("esp/loader/loader.conf", &config);
        for name in ["LoaderEntryOneShot", "LoaderEntryDefault", "LoaderEntryLastBooted"] {
            if self.chance(15) {
                let pattern = self.pick(&PATTERNS[..PATTERNS.len() - 1]);
                self.set(name, utf16(&format!("{pattern}\0")));
            }
        }
    }

    fn add_addons(&mut self) {
        for _ in 0..self.pick(&[0, 0, 1, 2, 3]) {
            let folders = [
                "loader/addons",
                "loader/addons",
                "EFI/Linux/os-1.efi.extra.d",
                "EFI/Linux/os-4.efi.extra.d",
            ];
            let (folder, name) = (
                self.pick(&folders),
                self.pick(&["a.addon.efi", "B.addon.efi", "c.ADDON.EFI", "d.efi"]),
            );
            let (stub, line) = (
                self.pick_part(&format!("{SYSTEMD}/addonx64.efi.stub")).1,
                format!("addon={name}"),
            );
            let addon = match self.below(8) {
                0 => self.uki(),
                1 => build(UkiBuilder::without_kernel(&stub).cmdline(&*line).uname("5.0")),
                2 => build(UkiBuilder::without_kernel(&stub).cmdline(&*line).uname("6.1.0")),
                _ => build(UkiBuilder::without_kernel(&stub).cmdline(&*line)),
            };
            let key = self.key();
            self.place(&format!("esp/{folder}/{name}"), &addon, key, 30);
        }
    }
}
