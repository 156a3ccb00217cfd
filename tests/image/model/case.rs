//! A generated machine: its files and variables, and the seeded choices that make them.

use std::collections::BTreeMap;
use std::fs;

use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Guid, KeyPair, Variable, VariableStore, authenticode, mok};
use ksbake_uki::pe::Pe;

use super::stock::Stock;
use crate::support::shell;

pub(super) const GLOBAL: Guid = Guid::from_u128(0x8be4df61_93ca_11d2_aa0d_00e098032b8c);
const DATABASE: Guid = Guid::from_u128(0xd719b2cb_3d3a_4596_a3bc_dad00e67656f);
const LOADER: Guid = Guid::from_u128(0x4a67b082_0a4c_41cf_b6c7_440b29bb8c4f);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Table {
    Gpt,
    Msdos,
    /// An msdos table whose ESP is a logical partition.
    Logical,
    None,
}

pub(super) struct Case<'a> {
    pub(super) stock: &'a Stock,
    pub(super) seed: u64,
    state: u64,
    /// The files by path. Those below `esp` go on the ESP, and those below `boot` on the second partition.
    pub(super) files: BTreeMap<String, Vec<u8>>,
    pub(super) store: VariableStore,
    pub(super) firmware: Vec<u8>,
    pub(super) table: Table,
    /// The file system of the second partition. With `vfat`, it is an extended boot loader partition.
    pub(super) boot_kind: &'static str,
    pub(super) has_tpm: bool,
    /// What was chosen, for the report of a difference.
    pub(super) notes: Vec<String>,
}

pub(super) fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

pub(super) fn signed(program: &[u8], key: &KeyPair) -> Vec<u8> {
    let mut file = Vec::new();
    authenticode::sign(program, key, &mut file).unwrap();
    file
}

impl<'a> Case<'a> {
    pub(super) fn new(stock: &'a Stock, store: VariableStore, seed: u64) -> Self {
        let (files, firmware, notes) = Default::default();
        Self {
            stock,
            seed,
            state: seed,
            files,
            store,
            firmware,
            table: Table::Gpt,
            boot_kind: "vfat",
            has_tpm: false,
            notes,
        }
    }

    /// Returns a number below `limit`, by the SplitMix64 algorithm.
    pub(super) fn below(&mut self, limit: usize) -> usize {
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.state ^ (self.state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % limit as u64) as usize
    }

    pub(super) fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    pub(super) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Picks the file at `path` from one of the releases.
    pub(super) fn pick_part(&mut self, path: &str) -> (&'static str, Vec<u8>) {
        let part = self.pick(&self.stock.all(path));
        self.notes.push(format!("{} of {}", path.rsplit('/').next().unwrap(), part.0));
        part
    }

    pub(super) fn write(&mut self, path: &str, text: &str) {
        self.notes.push(format!("{path}: {text:?}"));
        self.files.insert(path.into(), text.into());
    }

    pub(super) fn set(&mut self, name: &str, data: Vec<u8>) {
        let (vendor, attributes) = match name {
            "db" | "dbx" => (DATABASE, 0x27),
            "MokNew" => (mok::SHIM, 7),
            _ if name.starts_with("Loader") => (LOADER, 7),
            _ if name.starts_with("Boot") => (GLOBAL, 7),
            _ => (mok::SHIM, 3),
        };
        let old = self.store.get(vendor, name).cloned();
        let mut variable = old.unwrap_or(Variable::new(vendor, name, attributes, Vec::new()));
        if !["db", "dbx", "MokList", "MokListX"].contains(&name) {
            self.notes
                .push(format!("{name}: {:?}", String::from_utf8_lossy(&data).replace('\0', "")));
            variable.data.clear();
        }
        variable.data.extend(data);
        self.store.set(variable).unwrap();
    }

    /// Stores `program`, usually signed by `key`. With a chance of `percent`, something is wrong or unusual about it.
    pub(super) fn place(&mut self, path: &str, program: &[u8], key: &KeyPair, percent: usize) {
        let faults = [
            "unsigned",
            "stranger",
            "altered",
            "cut in the headers",
            "cut in half",
            "cut in the signature",
            "arm",
            "missing",
            "text",
            "digest",
            "digest",
            "revoked",
            "elliptic",
            "two signatures",
            "extra key",
            "other list",
        ];
        let fault = if self.chance(percent) { self.pick(&faults) } else { "good" };
        let (stock, mut file) = (self.stock, signed(program, key));
        self.notes.push(format!("{path}: {fault}, for {key:?}"));
        match fault {
            "unsigned" => file = program.into(),
            "stranger" => file = signed(program, &stock.stranger),
            "extra key" => file = signed(program, &stock.extra),
            "other list" => {
                file = signed(
                    program,
                    if std::ptr::eq(key, &stock.own) { &stock.in_db } else { &stock.own },
                )
            }
            "two signatures" => file = signed(&signed(program, &stock.stranger), key),
            "altered" => file[0x30] ^= 1,
            "cut in the headers" => file.truncate(200),
            "cut in half" => file.truncate(file.len() - (file.len() / 2).min(8000)),
            "cut in the signature" => file.truncate(file.len() - 100),
            "text" => file = b"not a program".into(),
            "missing" => return,
            "arm" => {
                let (mut arm, header) = (
                    program.to_vec(),
                    usize::from(program[0x3c]) + (usize::from(program[0x3d]) << 8),
                );
                arm[header + 4..header + 6].copy_from_slice(&[0x64, 0xaa]);
                file = signed(&arm, key);
            }
            "revoked" => {
                let digest = authenticode::digest(&Pe::parse(&file).unwrap()).unwrap();
                let list = self.pick(&["dbx", "MokListX"]);
                self.set(list, Entry::digest(mok::SHIM, &digest).to_list());
            }
            "digest" => {
                // The three verifiers hash the bytes after the last section differently.
                file = [program, b"abc"].concat();
                let padded =
                    [&file[..], &[0; 8][..file.len().next_multiple_of(8) - file.len()]].concat();
                let (name, hashed) =
                    self.pick(&[("bare", program), ("plain", &file), ("padded", &padded)]);
                let (digest, list) = (
                    authenticode::digest(&Pe::parse(hashed).unwrap()).unwrap(),
                    self.pick(&["db", "MokList"]),
                );
                self.notes.push(format!("its {name} digest is in {list}"));
                self.set(list, Entry::digest(mok::SHIM, &digest).to_list());
            }
            "elliptic" => {
                let name = format!("elliptic-{}", self.seed);
                fs::write(stock.folder.join(&name), program).unwrap();
                let sign = "osslsigncode sign -h sha256 -certs ec.crt -key ec.key";
                shell(
                    &stock.folder,
                    &format!("rm -f {name}.signed; {sign} -in {name} -out {name}.signed"),
                );
                file = fs::read(stock.folder.join(name + ".signed")).unwrap();
            }
            _ => {}
        }
        self.files.insert(path.into(), file);
    }
}
