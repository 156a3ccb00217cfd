//! Models shim's fallback loader (fallback.c), which creates the firmware's boot entries for a new disk.

use anyhow::Result;
use ksbake_uki::pe::Pe;

use super::{Assumption, Attempt, Step, Then, Walker};
use crate::audit::links::Link;
use crate::audit::sbat;
use crate::audit::trust::Route;
use crate::firmware::boot_options::{self, BootOption};

const MAX_FOLDERS: usize = 64;

impl<'a> Walker<'a> {
    /// Follows the fallback loader, which makes a boot entry of each row in the CSV files below `/EFI`.
    pub(super) fn fallback(&mut self, step: &Step<'a>, pe: &Pe, link: Link) -> Result<Attempt> {
        if self.new_options.is_some() {
            return Ok(Attempt::gives_up(
                link,
                "none of the boot entries that it makes boots",
                Then::Restarts,
            ));
        }
        let is_new = sbat::version_of(pe, "shim").is_some_and(|version| !version.starts_with("15"));
        let mut options = self.read_csv_files(step)?;
        for option in &mut options {
            option.partition = Some((step.volume.partition.number, step.volume.partition.guid));
            // Before version 16, the arguments lack the NUL without which shim ignores their last word.
            if is_new && !option.arguments.is_empty() {
                option.arguments.extend([0, 0]);
            }
        }
        let Some(first) = options.first().cloned() else {
            return Ok(Attempt::gives_up(
                link,
                "no folder in /EFI has a CSV file with a boot entry",
                Then::Nothing,
            ));
        };
        // Before version 16, each new entry goes to the front of the boot order.
        if !is_new {
            options.reverse();
        }
        let firmware = step.verifier.below().unwrap_or(&step.verifier);
        if step.is_taken && self.assumes(Assumption::HasTpm) {
            // The machine restarts, so that the TPM measures an ordinary boot.
            self.new_options = Some(options);
            let mut attempts = self.try_boot_entries(firmware, step.depth + 1)?;
            let Some(last) = attempts.pop() else {
                return Ok(Attempt::gives_up(
                    link,
                    "its boot entries name no program",
                    Then::Nothing,
                ));
            };
            return Ok(without_return(last.under(link, attempts)));
        }
        // Without a TPM it starts the first entry itself, and hangs if that fails.
        let next = step.next(first.path, &first.origin, Route::Asked);
        let is_through_shim =
            step.verifier.replaces_loader() && step.verifier.off_reason().is_none();
        let verifier = if is_through_shim { &step.verifier } else { firmware }.clone();
        let is_shim_bypassed = step.verifier.is_bypassed();
        let attempt =
            self.visit(&Step { verifier, arguments: first.arguments, is_shim_bypassed, ..next })?;
        if step.is_taken {
            self.new_options = Some(options);
        }
        Ok(without_return(attempt).under(link, Vec::new()))
    }

    fn read_csv_files(&mut self, step: &Step) -> Result<Vec<BootOption>> {
        let mut options = Vec::new();
        let mut folders = step.volume.list("/EFI")?;
        folders.retain(|entry| entry.is_folder && !entry.name.eq_ignore_ascii_case("BOOT"));
        for folder in folders.iter().take(MAX_FOLDERS).map(|entry| format!("/EFI/{}", entry.name)) {
            for name in [&format!("BOOT{}.CSV", self.disk.arch.efi_name.to_uppercase()), "BOOT.CSV"]
            {
                let path = format!("{folder}/{name}");
                if let Some(bytes) = self.disk.read(step.volume, &path)? {
                    self.note_unsigned(
                        &path,
                        "it chooses the program that the new boot entry starts",
                    );
                    options.extend(boot_options::from_csv(&folder, name, &bytes));
                    break;
                }
            }
        }
        Ok(options)
    }
}

/// The fallback loader never returns an error to shim: the machine restarts or hangs.
fn without_return(attempt: Attempt) -> Attempt {
    let then = if attempt.then == Then::Restarts { Then::Restarts } else { Then::Nothing };
    Attempt { then, ..attempt }
}
