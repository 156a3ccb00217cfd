//! The audit: predicts what firmware and shim will do with a disk image, without mounting or booting it.

mod chain;
mod contents;
mod esp_edit;
mod exposures;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod program;
mod report;
mod root;
mod sbat;
mod signed;
mod strict;
pub(crate) mod tamper;
mod trust;

use std::path::Path;

use anyhow::{Context, Result, bail};
use ksbake_signing::VariableStore;

use self::chain::{Assumption, Disk, Walker};
pub(crate) use self::contents::{Contents, arch_of, may_have_cloud_init, system_of};
pub(crate) use self::esp_edit::Changes;
pub(crate) use self::exposures::Property;
#[cfg(feature = "fuzzing")]
pub use self::fuzzing::fuzz_boot;
#[cfg(feature = "libvirt")]
pub(crate) use self::report::Role;
pub(crate) use self::report::{Prediction, Report};
pub(crate) use self::signed::SignedPrograms;
pub(crate) use self::strict::{restrict_to_image, restrict_to_shim};
use crate::error::OrBadInput;
use crate::firmware::variables;
use crate::formats::disk_image;
use crate::formats::fat::Fat;
use crate::formats::medium::Medium;
use crate::formats::partition_table::{PartitionTable, partition_type};
use crate::host::interrupt;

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
        with_volumes(self.image, self.follow_backing, |medium, volumes| {
            self.report(medium, volumes)
        })
    }

    fn report<'a>(&self, medium: &'a dyn Medium, volumes: &'a [Fat<'a>]) -> Result<Report> {
        let disk = Disk::new(medium, volumes, self.store)?;
        let mut walker = Walker::new(&disk, self.store, self.smbios, None);
        let boot = walker.power_on()?;
        let mut prediction = boot.prediction;
        for assumption in walker.assumed {
            let other = Walker::new(&disk, self.store, self.smbios, Some(assumption))
                .power_on()?
                .prediction;
            prediction = reconcile(prediction, &other, assumption);
        }
        // An interruption must not pass for a file that GRUB cannot read.
        interrupt::check()?;
        let mut report = Report {
            image: self.image.display().to_string(),
            vars: String::new(),
            secure_boot: variables::secure_boot(self.store),
            sbat_level: sbat::describe(&walker.sbat_level),
            prediction,
            exposures: Vec::new(),
            properties: Default::default(),
            chain: boot.chain,
            passed_over: boot.passed_over,
            unsigned: walker.unsigned,
            trusted_signers: Vec::new(),
            tamper: Vec::new(),
        };
        // The list is of other signers, so it omits the enrolled entry that admits the chain's last program.
        let last_admitted_by =
            report.default_path().filter_map(|link| link.check.admitted_by.as_ref()).last();
        walker.signers.retain(|signer| {
            last_admitted_by.is_none_or(|own| own.source.is_none() || !signer.is_same(own))
        });
        report.trusted_signers = walker.signers;
        let command_line = report.kernel().and_then(|kernel| kernel.command_line.as_deref());
        let has_plain_root = match command_line {
            Some(line) => !root::is_verified(line) && !root::is_in_luks(medium, line)?,
            None => false,
        };
        report.assess(walker.off_reason, has_plain_root);
        Ok(report)
    }
}

/// Keeps `prediction` if the boot ends in the same way when `assumption` is false.
fn reconcile(prediction: Prediction, other: &Prediction, assumption: Assumption) -> Prediction {
    let describe = |prediction: &Prediction| match prediction {
        Prediction::Boots { command_line } => format!("boots with {command_line:?}"),
        _ => prediction.describe(),
    };
    match (&prediction, other) {
        (Prediction::Unknown { .. }, _)
        | (Prediction::Refused { .. }, Prediction::Refused { .. }) => prediction,
        _ if prediction == *other => prediction,
        _ => {
            let (question, one, other) =
                (assumption.question(), describe(&prediction), describe(other));
            Prediction::Unknown { reason: format!("it depends on {question} ({one}; or {other})") }
        }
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
        read(&*disk, &fat_volumes(&*disk)?)
    };
    attempt().with_context(|| format!("cannot read {}", image.display())).or_bad_input()
}

fn fat_volumes(disk: &dyn Medium) -> Result<Vec<Fat<'_>>> {
    let mut volumes = Vec::new();
    for partition in PartitionTable::bootable_partitions(disk)?.iter().take(128) {
        match Fat::open(disk, partition) {
            Ok(volume) => volumes.push(volume),
            Err(_) if partition.number == 0 => bail!(
                "it has no partitions and is not a FAT volume, so UEFI cannot boot it as a disk; \
                 for an ISO image, extract its efiboot.img and name that"
            ),
            Err(error) if partition.type_guid == partition_type::ESP => {
                return Err(error.context(format!("partition {}", partition.number)));
            }
            // Only the ESP must hold a FAT file system.
            Err(_) => {}
        }
    }
    Ok(volumes)
}
