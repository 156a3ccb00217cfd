//! Models edk2's boot manager (BdsEntry.c and BmBoot.c), on a machine whose first boot device is this disk.

use std::rc::Rc;

use anyhow::Result;
use ksbake_uki::pe::Pe;

use super::{Assumption, Attempt, Failure, Step, Then, Walker};
use crate::audit::links::{Link, Prediction, Role};
use crate::audit::trust::{Route, Verifier};
use crate::firmware::boot_options::{self, BootOption};
use crate::firmware::variables::GLOBAL;
use crate::formats::partition_table::FIRST_LOGICAL;

pub(super) const REMOVABLE_FOLDER: &str = "/EFI/BOOT";
const REMOVABLE_ORIGIN: &str = "the removable-media path";
/// The bit of `OsIndications` that asks for the firmware's menu (UEFI 2.10, 8.5.4).
const BOOT_TO_MENU: u8 = 1;
const MAX_RESTARTS: usize = 16;

/// The result of turning the machine on.
pub(in crate::audit) struct Boot {
    pub(in crate::audit) prediction: Prediction,
    /// The first program of the attempt that explains the prediction.
    pub(in crate::audit) chain: Option<Link>,
    /// The first programs of the other attempts, which have all failed.
    pub(in crate::audit) passed_over: Vec<Link>,
}

impl<'a> Walker<'a> {
    pub(in crate::audit) fn power_on(&mut self) -> Result<Boot> {
        let verifier = Rc::new(Verifier::firmware(self.store)?);
        self.note_verifier(&verifier);
        let obstacle = self.runs_before_entries(&verifier)?;
        let mut attempts = Vec::new();
        for restarts in 0.. {
            let before = self.changes.clone();
            attempts.extend(self.try_boot_entries(&verifier, 0)?);
            let Some(last) = attempts.last_mut().filter(|last| last.then == Then::Restarts) else {
                break;
            };
            if restarts == MAX_RESTARTS {
                let reason = format!("the machine restarts more than {MAX_RESTARTS} times");
                (last.prediction, last.then) = (Prediction::Unknown { reason }, Then::Nothing);
                break;
            } else if self.changes == before {
                break;
            }
        }
        let mut boot = match attempts.pop() {
            Some(last)
                if attempts.iter().chain([&last]).any(|attempt| !attempt.link.is_missing) =>
            {
                let (decisive, passed_over) = last.after(attempts);
                Boot { prediction: decisive.prediction, chain: Some(decisive.link), passed_over }
            }
            last => {
                let links = attempts.into_iter().chain(last).map(|attempt| attempt.link);
                let passed_over =
                    links.map(|link| Link { default: false, failed: true, ..link }).collect();
                Boot { prediction: self.nothing_to_start()?, chain: None, passed_over }
            }
        };
        if let Some(reason) = obstacle {
            boot.prediction = Prediction::Unknown { reason };
        }
        Ok(boot)
    }

    /// Describes what the firmware runs before any entry on the disk, if that could change the boot.
    fn runs_before_entries(&mut self, verifier: &Rc<Verifier>) -> Result<Option<String>> {
        let indications =
            self.store.get(GLOBAL, "OsIndications").and_then(|variable| variable.data.first());
        if indications.is_some_and(|bits| bits & BOOT_TO_MENU != 0) {
            return Ok(Some("OsIndications makes the firmware open its menu first".into()));
        } else if let Some(next) = boot_options::next(self.store).filter(|next| next.is_elsewhere) {
            return Ok(Some(format!("BootNext names {}, which is not on a disk", next.origin)));
        }
        if let Some(nested) =
            boot_options::stored(self.store).iter().find(|option| option.is_nested)
        {
            return Ok(Some(format!("{} names a partition inside another", nested.origin)));
        }
        for option in
            ["Driver", "SysPrep"].iter().flat_map(|kind| boot_options::in_order(self.store, kind))
        {
            for step in self.steps_for(&option, verifier, 0) {
                let bytes = self.disk.read(step.volume, &step.path)?;
                if self.examine(&step, bytes.as_deref())?.1.failure.is_none() {
                    return Ok(Some(format!(
                        "{} runs {} first, which can change the boot",
                        option.origin, step.path
                    )));
                }
            }
        }
        Ok(None)
    }

    /// Tries the boot entries in order, until one does not return an error.
    pub(super) fn try_boot_entries(
        &mut self,
        verifier: &Rc<Verifier>,
        depth: usize,
    ) -> Result<Vec<Attempt>> {
        let has_used_next = std::mem::replace(&mut self.changes.has_used_boot_next, true);
        let mut options = Vec::from_iter(boot_options::next(self.store).filter(|_| !has_used_next));
        let mut ordered = boot_options::in_order(self.store, "Boot");
        // Firmware does not know a logical partition by the number that Linux gives it.
        let is_logical = |(number, _)| self.disk.devices.is_msdos && number >= FIRST_LOGICAL;
        for stored in [&mut options, &mut ordered] {
            stored
                .retain(|option| !option.is_elsewhere && !option.partition.is_some_and(is_logical));
        }
        options.extend(self.new_options.iter().flatten().cloned().chain(ordered));
        let is_drive = |option: &BootOption| option.path.is_empty() && option.partition.is_none();
        // Firmware adds an entry for the disk if none names it, so a drive matters only before a file's entry.
        let precedes_file =
            options.iter().skip_while(|option| !is_drive(option)).any(|later| !is_drive(later));
        let drive = options.iter().position(is_drive).filter(|_| precedes_file);
        let position = drive.filter(|_| !self.assumes(Assumption::DriveIsAnother));
        options.retain(|option| !is_drive(option));
        let removable = BootOption { origin: REMOVABLE_ORIGIN.into(), ..BootOption::default() };
        options.insert(position.unwrap_or(options.len()), removable.clone());
        // If every entry fails, the firmware's recovery tries that path once more.
        options.push(removable);

        let mut attempts = Vec::new();
        for option in &options {
            let Some(attempt) = self.try_option(option, verifier, depth)? else { continue };
            let has_failed = matches!(attempt.then, Then::Returns(_));
            attempts.push(attempt);
            if !has_failed {
                break;
            }
        }
        Ok(attempts)
    }

    /// Starts the first application that `option` matches. Returns `None` if there is nothing to report.
    fn try_option(
        &mut self,
        option: &BootOption,
        verifier: &Rc<Verifier>,
        depth: usize,
    ) -> Result<Option<Attempt>> {
        let mut first_failure = None;
        for step in self.steps_for(option, verifier, depth) {
            let bytes = self.disk.read(step.volume, &step.path)?;
            let pe = bytes.as_deref().and_then(|bytes| Pe::parse_truncated(bytes).ok());
            if pe.is_some_and(|pe| pe.headers().is_application()) {
                return self.visit(&step).map(Some);
            } else if first_failure.is_none() && (bytes.is_some() || !option.path.is_empty()) {
                let (link, _) = self.examine(&step, bytes.as_deref())?;
                let then = Then::Returns(Failure::Missing);
                first_failure = Some(Attempt::fails(link, "it is not an EFI application", then));
            }
        }
        Ok(first_failure)
    }

    /// Returns a step for each volume on which firmware would look for the program of `option`.
    fn steps_for(
        &self,
        option: &BootOption,
        verifier: &Rc<Verifier>,
        depth: usize,
    ) -> Vec<Step<'a>> {
        let path = match &*option.path {
            "" => format!("{REMOVABLE_FOLDER}/{}", self.disk.arch.removable_name()),
            path => path.to_owned(),
        };
        let volumes = self.disk.volumes.iter().filter(|volume| {
            option
                .partition
                .is_none_or(|named| named == (volume.partition.number, volume.partition.guid))
        });
        let step = |volume| Step {
            volume,
            path: path.clone(),
            arguments: option.arguments.clone(),
            chosen_by: option.origin.clone(),
            verifier: verifier.clone(),
            route: Route::Direct,
            depth,
            is_taken: true,
            may_get_initrds: false,
            initrds: Vec::new(),
            drops_shim: false,
            is_shim_bypassed: false,
        };
        volumes.map(step).collect()
    }

    fn nothing_to_start(&self) -> Result<Prediction> {
        let mut reason = String::from("the disk has no program for UEFI to start");
        for volume in self.disk.volumes {
            for arch in ["X64", "AA64", "IA32"] {
                if volume.has(&format!("{REMOVABLE_FOLDER}/BOOT{arch}.EFI"))? {
                    reason = format!(
                        "the disk has no program for UEFI on {}, which the variables are for; it has BOOT{arch}.EFI",
                        self.disk.arch.efi_machine
                    );
                }
            }
        }
        Ok(Prediction::Refused { at: Role::Firmware, path: REMOVABLE_FOLDER.into(), reason })
    }
}
