//! Lets real firmware judge the audit's model. Each seed gives a disk and variables, which are audited and then booted.
//!
//! `KSBAKE_TEST_SEEDS` names other seeds for the longer test, as in `7,300-599`.

mod case;
mod generate;
mod grub;
mod machine;
mod stock;

use std::collections::BTreeMap;
use std::fs;
use std::sync::Mutex;

use ksbake_signing::{Signer, VariableStore};
use serde_json::Value;

use self::case::Case;
use self::machine::End;
use self::stock::{RELEASES, Stock};
use crate::support::{have, ksbake};
use crate::workshop::Workshop;

const NEEDS: [&str; 6] = ["as", "grub-fstest", "grub-mkimage", "mcopy", "osslsigncode", "sfdisk"];

/// Returns the prediction's outcome, or `different`. The files of a machine that differs are kept.
fn judge(stock: &Stock, store: &VariableStore, seed: u64) -> String {
    let (mut case, folder) =
        (Case::new(stock, store.clone(), seed), stock.folder.join(format!("seed-{seed}")));
    case.generate();
    case.store_in(&folder);
    let run = ksbake(&folder, ["audit", "disk.raw", "--vars=vars.fd", "--json"]);
    let report: Value =
        serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("seed {seed}: {run:?}"));
    let prediction = &report["prediction"];
    let outcome = prediction["outcome"].as_str().unwrap();
    if outcome != "unknown" {
        let end = case.boot(&folder);
        let holds = match (&end, prediction["command_line"].as_str()) {
            (End::Boots(line), Some(predicted)) => line == predicted.trim_end(),
            (End::Refused(message), None) => {
                println!("seed {seed}: the console shows {message:?}");
                true
            }
            _ => false,
        };
        if !holds {
            println!("seed {seed} differs: the firmware gave {end:?}, and the audit {prediction}");
            fs::write(
                folder.join("notes"),
                format!("{:?}, TPM {}\n{}\n", case.table, case.has_tpm, case.notes.join("\n")),
            )
            .unwrap();
            return "different".into();
        }
    }
    println!("seed {seed}: {prediction}");
    fs::remove_dir_all(folder).unwrap();
    outcome.into()
}

/// Judges `seeds` on `cores` processors, and returns how often each outcome was predicted.
fn judge_all(
    shop: &Workshop,
    releases: &[(&'static str, &str)],
    seeds: Vec<u64>,
    cores: usize,
) -> BTreeMap<String, usize> {
    let stock = Stock::fetch(shop, releases);
    shop.write("vars.fd", stock.of("trixie", "usr/share/OVMF/OVMF_VARS_4M.ms.fd"));
    shop.write("own.crt", stock.own.certificate().der());
    shop.ksbake(&["enroll", "--cert=own.crt", "--vars=vars.fd"]).exits(0);
    let store = VariableStore::parse(fs::read(shop.folder.join("vars.fd")).unwrap()).unwrap();
    let (seeds, counts) = (Mutex::new(seeds.into_iter()), Mutex::new(BTreeMap::new()));
    let next_seed = || seeds.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..cores {
            scope.spawn(|| {
                while let Some(seed) = next_seed() {
                    let outcome = judge(&stock, &store, seed);
                    *counts.lock().unwrap().entry(outcome).or_default() += 1;
                }
            });
        }
    });
    let counts = counts.into_inner().unwrap();
    println!("{counts:?}");
    assert!(!counts.contains_key("different"), "{counts:?}; the machines are in {:?}", shop.folder);
    counts
}

#[test]
fn firmware_does_what_the_audit_predicts_for_a_few_generated_machines() {
    let Some(shop) = Workshop::open("model-few").filter(|_| have(&NEEDS)) else { return };

    let counts = judge_all(&shop, &RELEASES[..2], (0..6).collect(), 1);

    assert!(counts.contains_key("boots") && counts.contains_key("refused"), "{counts:?}");
}

#[test]
#[ignore = "a longer VM scenario"]
fn firmware_does_what_the_audit_predicts_for_hundreds_of_generated_machines() {
    let Some(shop) = Workshop::open("model").filter(|_| have(&NEEDS)) else { return };
    let ranges = std::env::var("KSBAKE_TEST_SEEDS").unwrap_or("0-399".into());
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        first.parse().unwrap()..=last.parse().unwrap()
    };
    let seeds: Vec<u64> = ranges.split(',').flat_map(range).collect();

    let counts = judge_all(&shop, &RELEASES, seeds.clone(), 2);

    assert!(counts.get("unknown").is_none_or(|count| *count <= seeds.len() / 5 + 1), "{counts:?}");
}
