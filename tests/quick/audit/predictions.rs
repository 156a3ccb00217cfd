//! Tests what `ksbake audit` predicts after each change to a valid boot chain.

use ksbake_signing::signature_list::Entry;
use ksbake_signing::{authenticode, mok};
use ksbake_uki::pe::Pe;

use super::{GLOBAL, UKI, chain};
use crate::fixture::Folder;

/// Restores the valid chain, changes it, and writes the disk. `commands` change the ESP. Each word
/// of `additions` is `VARIABLE=VALUE`, where the value is a key's name, `#FILE` for that file's
/// digest, or text.
fn change(folder: &Folder, commands: &str, additions: &str) {
    folder.script(&format!("cp -a valid/* .; rm -r esp; cp -a valid/esp .; UKI={UKI}\n{commands}"));
    for (name, what) in
        additions.split_whitespace().map(|addition| addition.split_once('=').unwrap())
    {
        let data = match what.strip_prefix('#') {
            Some(file) => {
                let digest = authenticode::digest(&Pe::parse(&folder.read(file)).unwrap());
                Entry::digest(GLOBAL, &digest.unwrap()).to_list()
            }
            None if what.chars().all(char::is_alphabetic) => {
                Entry::certificate(GLOBAL, &folder.certificate(what)).to_list()
            }
            None => what.replace('|', "\n").into(),
        };
        folder.append_to_variable(name, &data);
    }
    folder.make_disk(12);
}

fn valid_chain() -> Option<Folder> {
    chain().inspect(|folder| drop(folder.shell("mkdir valid; cp -a esp disk.vars.fd valid")))
}

#[test]
fn each_list_and_each_file_has_its_say() {
    let Some(folder) = valid_chain() else { return };
    let entry = "printf 'efi /EFI/Linux/linux-6.9.efi\\noptions evil' >esp/loader/entries/a.conf
        echo 'default a*' >esp/loader/loader.conf";
    let addon = "ksbake uki build --stub stub --cmdline more -o esp/loader/addons/a.addon.efi";
    let second =
        "ksbake uki build --stub stub --linux linux --os-release ID=a --cmdline new -o new";
    let fallback = "mv esp/EFI/BOOT/grubx64.efi esp/EFI/os; cp esp/EFI/BOOT/BOOTX64.EFI esp/EFI/os/shim.efi
        sign vendor grub esp/EFI/BOOT/fbx64.efi; echo shim.efi,OS,, | iconv -t UTF-16 >esp/EFI/os/BOOTX64.CSV";
    let cases = [
        ("", "", "boots ro"),
        ("cp uki $UKI", "", "refused uki it is not signed"),
        ("cp uki $UKI", "MokList=#uki", "boots ro"),
        (
            "sign other uki $UKI",
            "",
            "refused uki nothing in db, MokList or shim's vendor certificate admits",
        ),
        ("sign other uki $UKI", "db=other", "boots ro"),
        ("sign other uki $UKI", "MokSBState=\x01", "boots ro"),
        ("sign vendor uki $UKI", "", "boots ro"),
        ("sign vendor uki $UKI", "MokListX=vendor", "refused uki MokListX revokes it (CN=vendor)"),
        ("sign other uki two; sign own two $UKI", "MokListX=other", "boots ro"),
        ("sed -i s/ID=a/ID=b/ $UKI", "", "refused uki the file was altered after signing"),
        ("truncate -s -9 $UKI", "", "refused program damaged or truncated"),
        ("", "dbx=#uki", "refused uki dbx revokes it (digest"),
        ("", "dbx=own", "refused loader dbx revokes it (CN=own)"),
        ("", "dbx=ca", "refused shim dbx revokes it (CN=ca)"),
        ("sign other shim one; sign ca one esp/EFI/BOOT/BOOTX64.EFI", "", "boots ro"),
        (
            "sign other shim one; sign ca one esp/EFI/BOOT/BOOTX64.EFI",
            "dbx=other",
            "refused shim dbx",
        ),
        ("sign own shim esp/EFI/BOOT/BOOTX64.EFI", "", "refused shim nothing in db admits"),
        ("", "SbatLevel=sbat,1,2099010100|systemd-boot,2|", "boots ro"),
        ("", "SbatLevel=sbat,1,2099010100|systemd-boot,3|", "refused loader the SBAT level"),
        ("", "SbatLevel=sbat,1,2099010100|shim,3|", "refused shim the SBAT level"),
        ("", "SbatLevel=sbat,1,2099010100|linux,3|", "refused uki the SBAT level"),
        (
            "sign own stub esp/EFI/BOOT/grubx64.efi",
            "SbatLevel=sbat,1,2099010100|",
            "refused program it has no .sbat section",
        ),
        ("rm esp/EFI/BOOT/grubx64.efi", "", "refused program the file is missing"),
        ("rm -r esp/EFI/BOOT", "", "refused firmware the disk has no program"),
        ("mv $UKI esp/EFI/BOOT/grubx64.efi", "", "boots ro"),
        (
            "sign vendor grub esp/EFI/BOOT/grubx64.efi",
            "",
            "unknown what /EFI/BOOT/grubx64.efi (GRUB 1.0)",
        ),
        (fallback, "", "boots ro"),
        (entry, "", "boots ro"),
        (entry, "MokSBState=\x01", "boots evil"),
        (addon, "", "boots ro"),
        (&format!("{addon}; sign own esp/loader/addons/*{{,}}"), "", "boots ro more"),
        (&format!("{second}; sign own new esp/EFI/Linux/linux-6.10.efi"), "", "boots new"),
        (&format!("{second}; sign own new esp/EFI/Linux/linux-6.10+0-3.efi"), "", "boots ro"),
        (&format!("{second}; cp new esp/EFI/Linux/linux-6.8.efi"), "", "boots ro"),
    ];
    for (commands, additions, expected) in cases {
        change(&folder, commands, additions);

        let prediction = &folder.audit("disk.raw")["prediction"];

        let words =
            ["outcome", "at", "reason", "command_line"].map(|field| prediction[field].as_str());
        let found = words.into_iter().flatten().collect::<Vec<_>>().join(" ");
        let matches = if expected.starts_with("boots") {
            found == expected
        } else {
            found.starts_with(expected)
        };
        assert!(matches, "{commands} {additions}: {found}");
    }
}

#[test]
fn what_is_left_unsigned_is_listed_and_hostile_text_stays_text() {
    let Some(folder) = valid_chain() else { return };
    let commands = r"sign vendor linux esp/vmlinuz
        printf 'linux /vmlinuz\ninitrd /<script>\033[2J\noptions a&b' >esp/loader/entries/loose.conf
        ksbake uki build --stub stub --linux linux --os-release ID=a -o open; sign own open $UKI";
    change(&folder, commands, "");

    let run = folder.ksbake("audit disk.raw --html page.html").exits(0).never_says("\x1b");

    let run =
        run.prints("/loader/entries/loose.conf: this loader entry").prints("loose file unchecked");
    run.prints("there is no .cmdline section").prints("shim's vendor certificate: CN=vendor");
    let page = String::from_utf8(folder.read("page.html")).unwrap();
    assert!(
        page.contains("/&lt;script&gt;") && page.contains("a&amp;b") && !page.contains("<script")
    );
    folder.ksbake("audit disk.raw --html disk.raw").exits(2).says("must not be overwritten");
}

#[test]
fn strict_variables_admit_this_shim_and_the_enrolled_key_alone() {
    let Some(folder) = valid_chain() else { return };
    let strict =
        "ksbake enroll --strict --cert own.crt --vars disk.vars.fd --shim esp/EFI/BOOT/BOOTX64.EFI";
    for (commands, outcome) in [
        ("", "boots"),
        ("sign vendor uki $UKI", "refused"),
        ("sign ca uki $UKI", "refused"),
        ("echo >>shim; sign ca shim esp/EFI/BOOT/BOOTX64.EFI", "refused"),
    ] {
        change(&folder, &format!("{strict}\n{commands}"), "");
        let report = folder.audit("disk.raw");
        assert_eq!(report["prediction"]["outcome"], outcome, "{commands}");
        assert!(outcome == "refused" || report["trusted_signers"].as_array().unwrap().is_empty());
    }
    folder.ksbake("enroll --strict --vars disk.vars.fd --shim loader").exits(2).says("not shim");
    folder.ksbake("enroll --strict --vars disk.vars.fd").exits(2).says("--image or --shim");
}

#[test]
fn strict_variables_are_refused_for_a_changed_shim_and_for_an_image_that_they_would_stop() {
    let Some(folder) = valid_chain() else { return };
    let flip = "printf X | dd of=esp/EFI/BOOT/BOOTX64.EFI bs=1 seek=600 conv=notrunc status=none";
    for (commands, shim, cause) in [
        (flip, "--image disk.raw", "ordinary Secure Boot refuses the shim"),
        (flip, "--shim esp/EFI/BOOT/BOOTX64.EFI", "the shim is damaged"),
        ("sign other shim esp/EFI/BOOT/BOOTX64.EFI", "--image disk.raw", "refuses the shim"),
        ("sign vendor uki $UKI", "--image disk.raw", "would no longer boot"),
    ] {
        change(&folder, commands, "");
        let before = folder.read("disk.vars.fd");
        let run =
            folder.ksbake(&format!("enroll --strict --cert own.crt --vars disk.vars.fd {shim}"));
        run.exits(2).says(cause);
        assert!(folder.read("disk.vars.fd") == before, "{commands}");
    }
}

#[test]
fn a_request_stops_a_strict_machine_until_it_is_approved() {
    let Some(folder) = valid_chain() else { return };
    change(&folder, "sign own grub esp/EFI/BOOT/mmx64.efi", "");
    let request = Entry::certificate(mok::SHIM, &folder.certificate("other")).to_list();
    let outcome = || folder.audit("disk.raw")["prediction"].to_string();
    let approve = || folder.ksbake("enroll --approve --vars disk.vars.fd").exits(0);
    folder.append_to_variable("MokNew", &request);
    assert!(outcome().contains("boots"));
    approve();

    folder.ksbake("enroll --strict --cert own.crt --vars disk.vars.fd --image disk.raw").exits(0);
    folder.append_to_variable("MokNew", &request);

    assert!(outcome().contains("refused") && outcome().contains("MokNew"), "{}", outcome());
    approve().prints("CN=other (SHA-256 ");
    assert!(outcome().contains("boots"));
}
