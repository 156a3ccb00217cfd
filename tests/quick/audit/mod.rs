//! Tests `ksbake audit` with made-up boot chains, on disks that outside tools write.
//! `tests/image/tamper.rs` compares its predictions with real firmware.

mod arch;
mod disks;
mod downloads;
mod enroll;
mod exposures;
mod grub;
mod predictions;
mod root;

use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Certificate, Guid, Variable, VariableStore, authenticode, mok};
use ksbake_uki::pe::Pe;
use serde_json::Value;

use crate::fixture::{Folder, pe, shim, store, systemd_stub};
use crate::support::have;

const GLOBAL: Guid = Guid::from_u128(0x8be4df61_93ca_11d2_aa0d_00e098032b8c);
const DATABASE: Guid = Guid::from_u128(0xd719b2cb_3d3a_4596_a3bc_dad00e67656f);
/// sgdisk would wait for a second after each write.
const SFDISK: &str = "sfdisk --quiet --no-reread --no-tell-kernel";
const UKI: &str = "esp/EFI/Linux/linux-6.9.efi";

/// Makes a valid boot chain in the folder `esp`. Its shim is signed by `ca` and trusts `vendor`,
/// and its loader and UKI are signed by `own`. The variable store `disk.vars.fd` trusts `ca` and
/// `own`.
fn chain() -> Option<Folder> {
    if !have(&["sfdisk", "sgdisk", "mkfs.fat", "mcopy", "qemu-img"]) {
        return None;
    }
    let folder = Folder::with_keys(&["ca", "vendor", "own", "other"]);
    folder.write("shim", shim(folder.certificate("vendor").der(), 2, 1));
    let sbat = |name| format!("sbat,1,a,b,c,d\n{name},2,a,b,1.0,d\n");
    let magic = b"#### LoaderInfo: systemd-boot 257 ####";
    folder.write("loader", pe(&[(".sdmagic", magic), (".sbat", sbat("systemd-boot").as_bytes())]));
    folder.write("grub", pe(&[(".sbat", sbat("grub").as_bytes())]));
    folder.write("helper", pe(&[(".sbat", sbat("shim").as_bytes())]));
    folder.write("stub", systemd_stub("257"));
    folder
        .ksbake("uki build --stub stub --linux linux --os-release ID=a --cmdline ro -o uki")
        .exits(0);
    folder.script(&format!(
        "mkdir -p esp/EFI/{{BOOT,Linux,os}} esp/loader/{{entries,addons}}
        sign ca shim esp/EFI/BOOT/BOOTX64.EFI; sign own loader esp/EFI/BOOT/grubx64.efi; sign own uki {UKI}"
    ));
    folder.write("disk.vars.fd", store(16384));
    for (list, name) in [("PK", "ca"), ("db", "ca"), ("MokList", "own")] {
        folder.append_to_variable(
            list,
            &Entry::certificate(GLOBAL, &folder.certificate(name)).to_list(),
        );
    }
    Some(folder)
}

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

/// The fields of the report's prediction, in one line.
fn outcome(report: &Value) -> String {
    let words = ["outcome", "at", "reason", "command_line"]
        .map(|field| report["prediction"][field].as_str());
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

/// Checks the outcome of each [`change`]. Of a refusal or an unknown outcome, only the start is given.
#[track_caller]
fn predicts(folder: &Folder, cases: &[(&str, &str, &str)]) {
    for (commands, additions, expected) in cases {
        change(folder, commands, additions);

        let found = outcome(&folder.audit("disk.raw"));

        let matches = if expected.starts_with("boots") {
            found == *expected
        } else {
            found.starts_with(expected)
        };
        assert!(matches, "{commands} {additions}: {found}");
    }
}

impl Folder {
    fn certificate(&self, name: &str) -> Certificate {
        Certificate::parse(&self.read(&format!("{name}.crt"))).unwrap()
    }

    /// Runs shell commands that can use `ksbake`, and `sign KEY FILE OUTPUT`.
    fn script(&self, commands: &str) {
        let ksbake = env!("CARGO_BIN_EXE_ksbake");
        self.shell(&format!(
            "ksbake() {{ {ksbake:?} \"$@\"; }}; sign() {{ ksbake sign --key $1.key --cert $1.crt $2 -o $3; }}\n{commands}"
        ));
    }

    /// Appends `data` to the variable `name` in `disk.vars.fd`.
    fn append_to_variable(&self, name: &str, data: &[u8]) {
        let (vendor, attributes) = match name {
            "db" | "dbx" => (DATABASE, 0x27),
            _ if name.starts_with(['M', 'S']) => (mok::SHIM, 3),
            _ => (GLOBAL, 7),
        };
        let mut store = VariableStore::parse(self.read("disk.vars.fd")).unwrap();
        let old = store.get(vendor, name).map(|variable| variable.data.clone()).unwrap_or_default();
        store.set(Variable::new(vendor, name, attributes, [&old, data].concat())).unwrap();
        self.write("disk.vars.fd", store.as_bytes());
    }

    /// Writes `disk.raw`, whose ESP is FAT12, FAT16 or FAT32 as `bits` says.
    fn make_disk(&self, bits: u32) {
        let mebibytes = match bits {
            12 => 2,
            16 => 8,
            32 => 34,
            _ => panic!("there is no FAT{bits}"),
        };
        self.shell(&format!(
            "rm -f disk.raw fat; mkfs.fat -C -F {bits} -s {} fat $(({mebibytes} * 1024)); mcopy -s -i fat esp/* ::
            truncate -s {}M disk.raw; echo 1M,{mebibytes}M,U | {SFDISK} --label gpt disk.raw
            dd if=fat of=disk.raw bs=1M seek=1 conv=notrunc,sparse",
            if bits == 12 { 4 } else { 1 },
            mebibytes + 2
        ));
    }

    fn audit(&self, image: &str) -> Value {
        let run = self.ksbake(&format!("audit --json --vars disk.vars.fd {image}"));
        let report: Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}"));
        run.exits((report["prediction"]["outcome"] == "refused").into());
        report
    }
}
