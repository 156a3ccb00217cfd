//! Tests that `ksbake enroll` takes trust away, and that it harms no machine.

use super::*;

const KSBAKE: Guid = Guid::from_u128(0x5f1a8c0e_7b3d_4e62_9a47_c2d90b6e3f18);
/// shim leaves this variable at its first start.
const HAS_RUN: &str = "SbatLevel=sbat,1,2021030218|";
const STRICT: &str =
    "ksbake enroll --strict --cert own.crt --vars disk.vars.fd --shim esp/EFI/BOOT/BOOTX64.EFI";

impl Folder {
    fn enroll(&self, options: &str) -> crate::support::Run {
        self.ksbake(&format!("enroll --vars disk.vars.fd --image disk.raw {options}"))
    }

    fn listing(&self) -> String {
        self.ksbake("enroll --list --vars disk.vars.fd").exits(0).stdout
    }

    fn set(&self, vendor: Guid, name: &str, data: Vec<u8>) {
        let mut store = VariableStore::parse(self.read("disk.vars.fd")).unwrap();
        store.set(Variable::new(vendor, name, 7, data)).unwrap();
        self.write("disk.vars.fd", store.as_bytes());
    }

    fn list_of(&self, key: &str) -> Vec<u8> {
        Entry::certificate(mok::SHIM, &self.certificate(key)).to_list()
    }

    /// Appends a LUKS partition to `disk.raw`, with a key slot that a TPM opens for each list of PCRs.
    fn add_volume(&self, slots: &[&str]) {
        let import = |pcrs| {
            format!(
                r#"echo '{{"type":"systemd-tpm2","keyslots":["0"],"tpm2-pcrs":[{pcrs}]}}' |
                cryptsetup token import --disable-external-tokens luks;"#
            )
        };
        self.shell(&format!(
            "rm -f luks; truncate -s 20M luks; truncate -s 26M disk.raw
            cryptsetup luksFormat --batch-mode --pbkdf=pbkdf2 --pbkdf-force-iterations=1000 --key-file=own.crt luks
            {} {SFDISK} --relocate gpt-bak-std disk.raw; echo 4M,20M | {SFDISK} --append disk.raw
            dd if=luks of=disk.raw bs=1M seek=4 conv=notrunc,sparse",
            String::from_iter(slots.iter().map(import))
        ));
    }
}

#[test]
fn the_list_shows_each_key_and_request_with_openssls_fingerprint() {
    let Some(folder) = valid_chain() else { return };
    change(&folder, "", "MokListX=vendor dbx=#grub MokNew=other MokDel=own");
    let listing = folder.listing();
    let rows = Vec::from_iter(
        listing.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")),
    );

    for (start, key) in [
        ("trusted PK", "ca"),
        ("trusted MokList", "own"),
        ("revoked MokListX", "vendor"),
        ("requested addition", "other"),
        ("requested removal", "own"),
    ] {
        let digest = folder.shell(&format!("openssl x509 -in {key}.crt -outform DER | sha256sum"));
        assert!(
            rows.contains(&format!("{start} CN={key} (SHA-256 {})", &digest[..64])),
            "{listing}"
        );
    }
    assert!(listing.contains("dbx      the program with the digest"), "{listing}");
}

#[test]
fn a_removed_key_starts_nothing_new_and_is_revoked_once_the_machine_does_without_it() {
    let Some(folder) = valid_chain() else { return };
    for first in ["", STRICT] {
        change(&folder, first, &format!("{HAS_RUN} MokList=other"));
        let fingerprint = hex::encode(folder.certificate("own").sha256());

        folder
            .enroll(&format!("--remove {}", &fingerprint[..16]))
            .exits(0)
            .says("linux-6.9.efi goes on starting");

        assert!(!folder.listing().contains("CN=own"), "{}", folder.listing());
        assert_eq!(outcome(&folder.audit("disk.raw")), "boots ro");
        assert_eq!(folder.audit("disk.raw")["secure_boot"], true);
        folder.enroll("--remove own.crt").exits(0).prints("can sign nothing more");
        for (key, expected) in [("own", "refused uki"), ("other", "boots new")] {
            folder.script(&format!(
                "ksbake uki build --stub stub --linux linux --os-release ID=a --cmdline new -o new
                sign {key} new {UKI}; sign {key} loader esp/EFI/BOOT/grubx64.efi"
            ));
            folder.make_disk(12);
            assert!(outcome(&folder.audit("disk.raw")).starts_with(expected), "{first} {key}");
        }
        folder.enroll("--remove own.crt").exits(0).prints("is now revoked");
        assert_eq!(outcome(&folder.audit("disk.raw")), "boots new");
        folder.enroll("--cert own.crt").exits(2).says("is revoked");
    }
}

#[test]
fn a_request_to_delete_is_approved_and_the_machine_still_boots() {
    let Some(folder) = valid_chain() else { return };
    for (vendor, name) in [(mok::SHIM, "MokDel"), (KSBAKE, "MokDeletion")] {
        change(&folder, "", &format!("{HAS_RUN} MokList=other"));
        folder.set(vendor, name, [folder.list_of("own"), folder.list_of("other")].concat());

        folder
            .enroll("--approve")
            .exits(0)
            .says("asks to remove CN=other")
            .prints("no longer enrolled");

        assert!(!folder.listing().contains("CN=o"), "{}", folder.listing());
        assert_eq!(outcome(&folder.audit("disk.raw")), "boots ro");
    }
}

#[test]
fn a_change_that_could_stop_a_machine_is_refused() {
    let Some(folder) = valid_chain() else { return };
    let other_shim = "cp shim other-shim; echo >>other-shim; sign ca other-shim newer";
    for (options, cause) in [
        ("--remove own.crt", "name its disk with --image"),
        ("--strict --cert own.crt --shim newer", "name its disk with --image"),
        ("--strict --cert own.crt --shim newer --image disk.raw", "would no longer boot"),
        ("--shim newer --image disk.raw", "add --strict"),
        ("--remove 0123456789abcdef --image disk.raw", "--list shows them"),
        ("--remove ca.crt --image disk.raw", "platform key"),
    ] {
        change(&folder, other_shim, &format!("{HAS_RUN} db=vendor"));
        let before = folder.read("disk.vars.fd");
        folder.ksbake(&format!("enroll --vars disk.vars.fd {options}")).exits(2).says(cause);
        assert!(folder.read("disk.vars.fd") == before, "{options}");
    }
}

#[test]
fn a_newer_shim_is_admitted_beside_the_one_in_use() {
    let Some(folder) = valid_chain() else { return };
    folder.write("next", shim(folder.certificate("other").der(), 2, 1));
    for options in ["--shim newer", "--strict --cert own.crt --shim newer"] {
        change(&folder, &format!("{STRICT}; sign ca next newer"), HAS_RUN);

        folder.enroll(options).exits(0);

        assert!(folder.listing().contains("MokListX CN=other"), "{}", folder.listing());
        assert_eq!(outcome(&folder.audit("disk.raw")), "boots ro");
        folder.shell("cp newer esp/EFI/BOOT/BOOTX64.EFI");
        folder.make_disk(12);
        assert_eq!(outcome(&folder.audit("disk.raw")), "boots ro");
    }
}

#[test]
fn an_approval_leaves_the_next_boot_to_the_loaders_on_trial() {
    let Some(folder) = valid_chain().filter(|_| have(&["virt-fw-vars"])) else { return };
    change(&folder, "", "MokNew=other");
    folder.shell("virt-fw-vars -i disk.vars.fd -o disk.vars.fd --append-boot-filepath /EFI/ksbake/shimx64.efi");
    folder.set(GLOBAL, "BootNext", vec![7, 0]);

    folder.enroll("--approve").exits(0);

    let store = VariableStore::parse(folder.read("disk.vars.fd")).unwrap();
    assert_eq!(store.get(GLOBAL, "BootNext").unwrap().data, [7, 0]);
}

#[test]
fn no_change_locks_an_encrypted_machine_out() {
    let Some(folder) = valid_chain().filter(|_| have(&["cryptsetup"])) else { return };
    // PCR 16 marks the slot of a suspended binding.
    let cases: [(_, &[&str], _, _); 9] = [
        ("", &["7"], "--strict --cert own.crt", false),
        ("", &["7", "16"], "--strict --cert own.crt", true),
        ("", &[], "--strict --cert own.crt", true),
        ("", &["7"], "--cert other.crt", true),
        ("", &["7,14"], "--cert other.crt", false),
        ("", &["7"], "--remove own.crt", false),
        (STRICT, &["7"], "--remove other.crt", true),
        (STRICT, &["7"], "--strict --cert other.crt", false),
        (STRICT, &["7"], "--approve", true),
    ];
    for (first, slots, options, is_safe) in cases {
        change(&folder, first, HAS_RUN);
        folder.set(KSBAKE, "KeyRequest", folder.list_of("other"));
        folder.add_volume(slots);

        let run = folder.enroll(options);

        assert_eq!(run.code, Some(if is_safe { 0 } else { 2 }), "{slots:?} {options}: {run:?}");
        assert_eq!(run.stderr.contains("would no longer unlock"), !is_safe, "{run:?}");
    }
}
