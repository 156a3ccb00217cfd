//! Tests what `ksbake audit` predicts after each change to a valid boot chain.

use ksbake_signing::mok;
use ksbake_signing::signature_list::Entry;

use super::{change, outcome, predicts, valid_chain};
use crate::fixture::systemd_boot;
use crate::support::have;

#[test]
fn each_list_and_each_file_has_its_say() {
    let Some(folder) = valid_chain() else { return };
    let entry = "printf 'efi /EFI/Linux/linux-6.9.efi\\noptions evil' >esp/loader/entries/a.conf
        echo 'default a*' >esp/loader/loader.conf";
    let addon = "ksbake uki build --stub stub --cmdline more -o esp/loader/addons/a.addon.efi";
    let second =
        "ksbake uki build --stub stub --linux linux --os-release ID=a --cmdline new -o new";
    let fallback = "mv esp/EFI/BOOT/grubx64.efi esp/EFI/os; cp esp/EFI/BOOT/BOOTX64.EFI esp/EFI/os/shim.efi
        sign vendor helper esp/EFI/BOOT/fbx64.efi; echo shim.efi,OS,, | iconv -t UTF-16 >esp/EFI/os/BOOTX64.CSV";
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
        ("sign vendor grub esp/EFI/BOOT/grubx64.efi", "", "unknown GRUB cannot be followed"),
        (fallback, "", "boots ro"),
        (entry, "", "boots ro"),
        // The stub asks the firmware, and not shim, whether Secure Boot is on.
        (entry, "MokSBState=\x01", "boots ro"),
        (addon, "", "boots ro"),
        (&format!("{addon}; sign own esp/loader/addons/*{{,}}"), "", "boots ro more"),
        (&format!("{second}; sign own new esp/EFI/Linux/linux-6.10.efi"), "", "boots new"),
        (&format!("{second}; sign own new esp/EFI/Linux/linux-6.10+0-3.efi"), "", "boots ro"),
        (&format!("{second}; cp new esp/EFI/Linux/linux-6.8.efi"), "", "boots ro"),
    ];
    predicts(&folder, &cases);
}

#[test]
fn the_loader_and_the_stub_choose_as_their_versions_do() {
    let Some(folder) = valid_chain() else { return };
    for release in ["252", "257", "262"] {
        folder.write(&format!("boot-{release}"), systemd_boot(release));
    }
    let loader = |release: u32, commands: &str| {
        format!("sign own boot-{release} esp/EFI/BOOT/grubx64.efi; {commands}")
    };
    let uki = |name: &str, options: &str| {
        format!(
            "ksbake uki build --stub stub --linux linux --os-release ID=a {options} -o new; sign own new esp/EFI/Linux/{name}"
        )
    };
    let entry = |lines: &str| {
        format!(
            "printf '{lines}' >esp/loader/entries/e.conf; echo default e.conf >esp/loader/loader.conf"
        )
    };
    let profiles = "ksbake uki build --stub stub --profile ID=rescue --cmdline single -o rescue; "
        .to_owned()
        + &uki("z.efi", "--cmdline main --join-profile rescue");
    let rescue = format!("{profiles}; echo default z.efi@rescue >esp/loader/loader.conf");
    let by_number = format!("{profiles}; {}", entry(r"uki /EFI/Linux/z.efi\nprofile 1"));
    let cut = |name| {
        format!(
            "{}; truncate -s -2500 esp/EFI/Linux/{name}",
            uki(name, "--cmdline new --initrd linux")
        )
    };
    let addon = |options| {
        format!(
            "ksbake uki build --stub stub --cmdline more {options} -o add; sign own add esp/loader/addons/a.addon.efi"
        )
    };
    let with_initrd = format!(
        "{}; touch esp/initrd; {}",
        uki("z.efi", "--cmdline z --initrd linux"),
        entry(r"linux /EFI/Linux/z.efi\ninitrd /initrd")
    );
    let cases = [
        (loader(257, &rescue), "boots single"),
        (loader(252, &rescue), "boots main"),
        (loader(262, &by_number), "boots single"),
        (loader(257, &by_number), "boots main"),
        (
            loader(262, &entry(r"uki /EFI/Linux/linux-6.9.efi\nprofile 3")),
            "refused uki it has no kernel in profile 3",
        ),
        (loader(257, &cut("z.efi")), "refused program damaged or truncated"),
        (loader(257, &cut("z+3.efi")), "refused program damaged or truncated"),
        (loader(262, &cut("z+3.efi")), "boots ro"),
        (loader(262, &uki("auto-z.efi", "--cmdline z")), "boots ro"),
        (
            loader(
                262,
                &format!("sign own linux esp/k; {}", entry(r"linux /k\narchitecture aa64")),
            ),
            "boots ro",
        ),
        (
            loader(262, &format!("sign own linux esp/k; {}", entry(r"linux /k\ninitrd /gone"))),
            "refused kernel its initrd /gone",
        ),
        (loader(257, &with_initrd), "refused kernel the stub cannot offer its initrd"),
        (loader(262, &addon("--uname 6.1")), "boots ro more"),
        (loader(262, &addon("--uname 6.2")), "boots ro"),
        (loader(262, "rm $UKI"), "refused loader it finds no entry"),
        (
            loader(262, "echo timeout menu-force >esp/loader/loader.conf"),
            "unknown systemd-boot waits at its menu",
        ),
        (
            loader(
                262,
                "mkdir -p esp/EFI/systemd/drivers; sign own stub esp/EFI/systemd/drivers/ax64.efi",
            ),
            "unknown systemd-boot runs",
        ),
    ];
    predicts(&folder, &cases.each_ref().map(|(commands, expected)| (&**commands, "", *expected)));
}

#[test]
fn firmware_goes_on_to_the_next_entry_and_shim_reads_its_load_options() {
    let Some(folder) = valid_chain() else { return };
    let files = "cp esp/EFI/BOOT/BOOTX64.EFI esp/EFI/os/shim.efi; cp loader esp/EFI/os/unsigned.efi
        ksbake uki build --stub stub --linux linux -o open; sign own open esp/EFI/os/open.efi";
    let cases = [
        ("unsigned.efi", "", "boots ro"),
        ("gone.efi", "", "boots ro"),
        ("shim.efi", "open.efi init=/bin/sh\0", "boots init=/bin/sh"),
        ("shim.efi", "shim.efi \\EFI\\os\\open.efi x\0", "boots x"),
        // Without an end, the name is no name. shim then misses grubx64.efi, and the firmware goes on.
        ("shim.efi", "open.efi", "boots ro"),
        ("shim.efi", "unsigned.efi\0", "refused loader it is not signed"),
    ];
    for (program, options, expected) in cases {
        change(&folder, files, "");
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let path = utf16(&format!("\\EFI\\os\\{program}\0"));
        let nodes = [&[4, 4, path.len() as u8 + 4, 0][..], &path, &[0x7f, 0xff, 4, 0]].concat();
        let entry =
            [&[1, 0, 0, 0, nodes.len() as u8, 0][..], &utf16("OS\0"), &nodes, &utf16(options)]
                .concat();
        folder.append_to_variable("Boot0001", &entry);
        folder.append_to_variable("BootOrder", &[1, 0]);

        let report = folder.audit("disk.raw");

        assert_eq!(outcome(&report), expected, "{program} {options:?}");
        assert_eq!(report["passed_over"][0]["chosen_by"] == "Boot0001", expected == "boots ro");
    }
}

#[test]
fn shim_takes_only_rsa_and_hashes_an_unsigned_tail_in_its_own_way() {
    let Some(folder) = valid_chain().filter(|_| have(&["openssl", "osslsigncode"])) else { return };
    folder.shell("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ec -keyout ec.key -out ec.crt");
    let elliptic = |from, to| {
        format!(
            "rm {to}; osslsigncode sign -h sha256 -certs ec.crt -key ec.key -in {from} -out {to}"
        )
    };
    let tail = "cp uki $UKI; printf abc >>$UKI; cp $UKI plain";
    let cases = [
        (
            &*elliptic("uki", "$UKI"),
            "MokList=ec",
            "refused uki its signature needs another algorithm than RSA",
        ),
        (
            &elliptic("shim", "esp/EFI/BOOT/BOOTX64.EFI"),
            "db=ec",
            "unknown /EFI/BOOT/BOOTX64.EFI may or may not start",
        ),
        // This shim is older than version 16, so it leaves the tail out.
        (tail, "MokList=#uki", "boots ro"),
        (tail, "MokList=#plain", "refused uki it is not signed"),
    ];
    predicts(&folder, &cases);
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
        page.contains("/&#60;script&#62;") && page.contains("a&#38;b") && !page.contains("<script")
    );
    folder.ksbake("audit disk.raw --html disk.raw").exits(2).says("is not replaced");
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
