//! Tests what the audit lists as exposed, and what `--require` makes of it.

use super::{change, valid_chain};
use crate::fixture::systemd_stub;

const STRICT: &str =
    "ksbake enroll --strict --cert own.crt --vars disk.vars.fd --shim esp/EFI/BOOT/BOOTX64.EFI";

#[test]
fn each_weakness_is_named_and_fails_the_property_that_it_breaks() {
    let Some(folder) = valid_chain() else { return };
    folder.write("stub-262", systemd_stub("262"));
    folder.write("boot-262", crate::fixture::systemd_boot("262"));
    let uki = |options: &str| {
        format!(
            "ksbake uki build --os-release ID=a --initrd linux {options} -o new; sign own new $UKI"
        )
    };
    let sealed = uki("--stub stub --linux linux --cmdline $HASH");
    let strict = |commands: &str| format!("{STRICT}; {sealed}; {commands}");
    let bare = r"sign own linux esp/k; touch esp/i; rm $UKI; printf 'linux /k\ninitrd /i\noptions %s' $HASH >esp/loader/entries/k.conf";
    let newest = uki("--stub stub-262 --linux linux --cmdline $HASH");
    let cases = [
        (strict(""), "", ""),
        (sealed.clone(), "foreign-initrd", "no-foreign-initrd"),
        (strict(&uki("--stub stub --linux linux --cmdline ro")), "plain-root", ""),
        (
            strict(&uki("--stub stub --linux linux")),
            "unsigned-cmdline plain-root",
            "signed-cmdline",
        ),
        (strict("cp $UKI esp/EFI/Linux/linux-1.efi"), "other-entry", ""),
        (strict("echo efi /EFI/Linux/linux-6.9.efi >esp/loader/entries/same.conf"), "", ""),
        (
            strict(&format!(
                "sign own linux signed; {}",
                uki("--stub stub --linux signed --cmdline $HASH")
            )),
            "foreign-initrd",
            "no-foreign-initrd",
        ),
        (strict(&newest), "", ""),
        (
            strict(&format!("{newest}; sign own boot-262 esp/EFI/BOOT/grubx64.efi")),
            "foreign-initrd",
            "no-foreign-initrd",
        ),
        (
            strict(bare),
            "unsigned-initrd unsigned-cmdline foreign-initrd",
            "no-foreign-initrd signed-cmdline signed-initrd",
        ),
    ];
    for (commands, exposures, lacking) in cases {
        change(&folder, &format!("HASH=roothash={}; {commands}", "ab".repeat(32)), "");

        let report = folder.audit("disk.raw");

        let listed = report["exposures"].as_array().unwrap();
        let names: Vec<_> =
            listed.iter().map(|exposure| exposure["name"].as_str().unwrap()).collect();
        assert_eq!(names.join(" "), exposures, "{commands}");
        for (property, holds) in report["properties"].as_object().unwrap() {
            let is_lacking = lacking.split(' ').any(|name| name == property);
            assert_eq!(holds, !is_lacking, "{property} after {commands}");
            folder.ksbake(&format!("audit disk.raw --require {property}")).exits(is_lacking.into());
        }
    }
}

#[test]
fn exposures_come_before_the_chain_and_keep_the_page_from_being_green() {
    let Some(folder) = valid_chain() else { return };
    change(&folder, "", "");

    let run = folder.ksbake("audit disk.raw --html page.html --require signed-initrd").exits(0);

    let run = run.says("a foreign one can boot too");
    let page = String::from_utf8(folder.read("page.html")).unwrap();
    for (text, chain) in [(&run.stdout, "firmware: "), (&page, "<ol class=\"chain\">")] {
        let (start, _) = text.split_once(chain).unwrap();
        assert!(
            ["Prediction: boots", "foreign-initrd", "Remedy: Trust only"]
                .iter()
                .all(|part| start.contains(part)),
            "{start}"
        );
    }
    assert!(page.contains("verdict exposed"));

    change(&folder, "", "MokSBState=\x01");
    folder
        .ksbake("audit disk.raw --require secure-boot")
        .exits(1)
        .prints("any-program: Start any program");
}

#[test]
fn keys_of_the_same_name_are_told_apart_by_their_fingerprints() {
    let Some(folder) = valid_chain() else { return };
    folder.ksbake("key new --key twin.key --cert twin.crt --common-name own").exits(0);
    let [own, twin] = ["own", "twin"].map(|name| hex::encode(folder.certificate(name).sha256()));
    change(&folder, "", "MokList=twin");

    let report = folder.audit("disk.raw");

    let signers = report["trusted_signers"].as_array().unwrap().iter();
    let enrolled: Vec<_> = signers.filter(|signer| signer["list"] == "MokList").collect();
    assert_eq!(
        enrolled,
        [&serde_json::json!({"list": "MokList", "entry": "CN=own", "certificate_sha256": twin})]
    );
    let text = folder.ksbake("audit disk.raw --html page.html").stdout;
    for shown in [text, String::from_utf8(folder.read("page.html")).unwrap()] {
        assert!(
            [&own, &twin]
                .iter()
                .all(|sha256| shown.contains(&format!("CN=own (SHA-256 {sha256})"))),
            "{shown}"
        );
    }
}
