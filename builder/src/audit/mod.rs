//! The audit: predicts what firmware and shim will do with a disk image, without mounting or booting it.

mod chain;
mod contents;
mod entries;
mod report;
mod sbat;
mod strict;
pub(crate) mod tamper;
mod trust;

use std::path::Path;

use anyhow::{Context, Result};
use ksbake_signing::VariableStore;

use self::chain::Walker;
pub(crate) use self::contents::Contents;
pub(crate) use self::report::{Prediction, Report, Role};
pub(crate) use self::strict::{restrict_to_image, restrict_to_shim};
use crate::error::OrBadInput;
use crate::firmware::variables;
use crate::formats::disk_image;
use crate::formats::fat::Fat;
use crate::formats::medium::Medium;
use crate::formats::partition_table::{PartitionTable, partition_type};

/// A disk image, and the firmware variables under which it is audited.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub(crate) image: &'a Path,
    pub(crate) follow_backing: bool,
    pub(crate) store: &'a VariableStore,
    /// The kernel arguments that the hypervisor adds through SMBIOS.
    pub(crate) smbios: &'a str,
}

impl Subject<'_> {
    pub(crate) fn audit(&self) -> Result<Report> {
        with_volumes(self.image, self.follow_backing, |_, volumes| {
            let (store, smbios) = (self.store, self.smbios);
            let mut walker = Walker {
                volumes,
                store,
                smbios,
                unsigned: Vec::new(),
                signers: Vec::new(),
                sbat_level: String::new(),
                link_count: 0,
            };
            let chain = walker.follow()?;
            let mut report = Report {
                image: self.image.display().to_string(),
                vars: String::new(),
                secure_boot: variables::secure_boot(store),
                sbat_level: sbat::describe(&walker.sbat_level),
                prediction: Prediction::Unknown { reason: String::new() },
                chain,
                unsigned: walker.unsigned,
                trusted_signers: Vec::new(),
                tamper: Vec::new(),
            };
            report.prediction = predict(&report);
            // The list is of other signers, so it omits the enrolled entry that admits the chain's last program.
            let last_admitted_by =
                report.default_path().filter_map(|link| link.check.admitted_by.as_ref()).last();
            walker.signers.retain(|signer| {
                last_admitted_by.is_none_or(|own| {
                    own.source.is_none() || (signer.list, &signer.entry) != (own.list, &own.entry)
                })
            });
            report.trusted_signers = walker.signers;
            Ok(report)
        })
    }
}

/// Calls `read` with the disk and all its FAT volumes. Firmware can boot from any of them, whatever the type of its
/// partition.
fn with_volumes<T>(
    image: &Path,
    follow_backing: bool,
    read: impl for<'a> FnOnce(&'a dyn Medium, &'a [Fat<'a>]) -> Result<T>,
) -> Result<T> {
    let attempt = || {
        let disk = disk_image::open(image, follow_backing)?;
        let mut volumes = Vec::new();
        for partition in PartitionTable::bootable_partitions(&*disk)?.iter().take(128) {
            match Fat::open(&*disk, partition) {
                Ok(volume) => volumes.push(volume),
                Err(error) if partition.type_guid == partition_type::ESP => {
                    return Err(error.context(format!("partition {}", partition.number)));
                }
                // Only the ESP must hold a FAT file system.
                Err(_) => {}
            }
        }
        read(&*disk, &volumes)
    };
    attempt().with_context(|| format!("cannot read {}", image.display())).or_bad_input()
}

fn predict(report: &Report) -> Prediction {
    let refused = |at, path: &str, reason: &str| Prediction::Refused {
        at,
        path: path.into(),
        reason: reason.into(),
    };
    if let Some((link, reason)) =
        report.default_path().find_map(|link| Some((link, link.check.refusal.as_ref()?)))
    {
        return refused(link.role, &link.path, reason);
    }
    match report.default_path().last() {
        None => refused(Role::Firmware, "/EFI/BOOT", "the disk has no program for UEFI to start"),
        Some(link) => match &link.command_line {
            Some(line) => Prediction::Boots { command_line: line.clone() },
            None => Prediction::Unknown {
                reason: format!(
                    "what {} ({}) starts cannot be read from the ESP",
                    link.path, link.description
                ),
            },
        },
    }
}
