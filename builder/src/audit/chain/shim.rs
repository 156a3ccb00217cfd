//! Models shim (shim.c and load-options.c) and its fallback loader (fallback.c).

use std::rc::Rc;

use anyhow::Result;
use ksbake_signing::signature_list;
use ksbake_uki::pe::Pe;

use super::boot_manager::REMOVABLE_FOLDER;
use super::{Assumption, Attempt, Failure, Step, Then, Walker, contains};
use crate::audit::program::Program;
use crate::audit::report::{Check, Link, Prediction, Role};
use crate::audit::sbat;
use crate::audit::trust::{Route, Verifier};
use crate::firmware::boot_options::{self, BootOption};
use crate::firmware::{self, Shim, variables};
use crate::formats::text::{to_utf16, utf16};

/// A shim with this message halts a kernel that no loader has asked it to verify (replacements.c).
const HALT_MESSAGE: &str = "Bootloader has not verified loaded image";
const MAX_FOLDERS: usize = 64;

impl<'a> Walker<'a> {
    pub(super) fn shim(
        &mut self,
        step: &Step<'a>,
        shim: &Shim,
        program: &Program,
        bytes: &[u8],
        mut link: Link,
    ) -> Result<Attempt> {
        let mut step = Step { verifier: Verifier::shim(self.store, shim)?.into(), ..step.clone() };
        if program.pe.headers().nx_compatible() && shim.is_at_least(16, 1) {
            Rc::make_mut(&mut step.verifier).expect_nx();
        }
        let own = step.verifier.check(program, Route::Itself);
        if link.check.refusal.is_none() && own.refusal.is_some() {
            link.check = Check { admitted_by: link.check.admitted_by, ..own };
            return Ok(Attempt::fails(link, "", Then::Nothing));
        }
        let obstacle = match self.read_trust_files(&mut step, shim, &mut link)? {
            None => self.answer_request(&step, &mut link)?,
            obstacle => obstacle,
        };
        self.note_verifier(&step.verifier);
        if let Some(attempt) = obstacle {
            return Ok(attempt.under(link, Vec::new()));
        }

        let (mut last, earlier) = self.start_second_stage(&step, shim)?;
        let is_admitted_by_digest = last
            .link
            .check
            .admitted_by
            .as_ref()
            .is_some_and(|entry| entry.entry.starts_with("digest "));
        if last.link.role == Role::Kernel
            && matches!(last.prediction, Prediction::Boots { .. })
            && step.verifier.off_reason().is_none()
            && !is_admitted_by_digest
            && contains(bytes, &to_utf16(HALT_MESSAGE))
        {
            let reason = "this shim halts a kernel that it has started itself, without a loader";
            last = Attempt::gives_up(last.link, reason, Then::Nothing);
        }
        Ok(last.under(link, earlier))
    }

    /// Reads the files beside shim that add to its trust. Returns the attempt at which the boot ends, if it does.
    fn read_trust_files(
        &mut self,
        step: &mut Step<'a>,
        shim: &Shim,
        link: &mut Link,
    ) -> Result<Option<Attempt>> {
        if step.verifier.off_reason().is_some() || !shim.is_at_least(15, 6) {
            return Ok(None);
        }
        let early = Step { verifier: step.verifier.before_variables().into(), ..step.clone() };
        let revocations =
            if shim.replaces_loader() { "revocations_sbat.efi" } else { "revocations.efi" };
        for path in self.disk.files(step.volume, step.folder(), "")? {
            let name = path.rsplit('/').next().unwrap_or_default().to_lowercase();
            if name != revocations && !name.starts_with("shim_certificate") {
                continue;
            }
            let next = early.next(path, "its name", Route::Direct);
            let bytes = self.disk.read(next.volume, &next.path)?;
            let (mut file, loaded) = self.examine(&next, bytes.as_deref())?;
            file.description = "lists for shim".into();
            match (loaded.failure, loaded.program) {
                (Some(Failure::Violation), _) => {
                    return Ok(Some(Attempt::fails(file, "", Then::Nothing)));
                }
                (None, _) if name == revocations => {
                    let reason = format!("{} can raise the SBAT level", file.path);
                    return Ok(Some(Attempt::unknown(file, reason)));
                }
                (None, Some(program)) => {
                    let lists = program.pe.section(".db").map_or(&[][..], |section| section.data());
                    Rc::make_mut(&mut step.verifier)
                        .trust_too(signature_list::parse(lists).unwrap_or_default());
                }
                _ => {}
            }
            link.next.push(Link { role: Role::Addon, default: false, ..file });
        }
        Ok(None)
    }

    /// Starts MokManager if a request is pending. It waits ten seconds for a key, and then the boot goes on. Returns
    /// the attempt at which the boot ends, if it does.
    fn answer_request(&mut self, step: &Step<'a>, link: &mut Link) -> Result<Option<Attempt>> {
        let Some(request) = firmware::waiting_for_manager(self.store) else { return Ok(None) };
        let reason = format!("the request {request}");
        let mut manager = self.start_manager(step, &reason)?;
        if let Some(refusal) = &mut manager.link.check.refusal {
            *refusal += &format!(
                ", and shim must start it for {reason}, which `ksbake enroll --approve` grants"
            );
            return Ok(Some(Attempt::fails(manager.link, "", Then::Nothing)));
        } else if manager.then == Then::Nothing {
            return Ok(Some(manager));
        }
        link.next.push(Link { default: false, ..manager.link });
        Ok(None)
    }

    /// Starts MokManager. Unless a dialog stops the boot, the attempt returns to shim.
    fn start_manager(&mut self, step: &Step<'a>, reason: &str) -> Result<Attempt> {
        let next =
            step.next(format!("{}/mm{}.efi", step.folder(), self.disk.arch), reason, Route::Direct);
        let bytes = self.disk.read(next.volume, &next.path)?;
        let (mut link, loaded) = self.examine(&next, bytes.as_deref())?;
        link.description = "MokManager".into();
        Ok(match loaded.failure {
            Some(Failure::Violation) => Attempt::fails(link, "", Then::Nothing),
            Some(failure) => Attempt::fails(link, "", Then::Returns(failure)),
            None if variables::shim_variable(self.store, "MokPWStore").is_some() => {
                Attempt::unknown(link, "MokManager asks for its password".into())
            }
            None => Attempt::gives_up(link, "", Then::Returns(Failure::Other)),
        })
    }

    /// Returns the last program that shim tries, and those before it.
    fn start_second_stage(
        &mut self,
        step: &Step<'a>,
        shim: &Shim,
    ) -> Result<(Attempt, Vec<Attempt>)> {
        let arch = self.disk.arch;
        let built_in = format!("{}/grub{arch}.efi", step.folder());
        let built_in = step.next(built_in, "shim's built-in name", Route::Direct);
        let fallback = format!("{REMOVABLE_FOLDER}/fb{arch}.efi");
        let is_removable =
            step.path.to_uppercase().starts_with(&format!("{REMOVABLE_FOLDER}/BOOT"));
        let uses_fallback = is_removable && step.volume.has(&fallback)?;
        let second = if uses_fallback {
            step.next(fallback, "its presence beside shim", Route::Direct)
        } else {
            self.named_second_stage(step, shim, &built_in)?
        };

        let (mut last, mut earlier) = (self.start_directly(&second)?, Vec::new());
        if last.then == Then::Returns(Failure::Violation) {
            // The loader's program was refused, so shim offers MokManager, and then tries once more.
            let manager = self.start_manager(step, "the refusal")?;
            if manager.then == Then::Nothing || manager.link.check.refusal.is_some() {
                return Ok((Attempt { then: manager.then, ..last }, earlier));
            }
            earlier.push(std::mem::replace(&mut last, self.start_directly(&second)?));
        }
        if last.then == Then::Returns(Failure::Missing) && !uses_fallback {
            earlier.push(std::mem::replace(&mut last, self.start_directly(&built_in)?));
        }
        Ok((last, earlier))
    }

    /// If shim itself refuses the program, it shows a dialog that waits for a key.
    fn start_directly(&mut self, step: &Step<'a>) -> Result<Attempt> {
        let attempt = self.visit(step)?;
        let shows_dialog = attempt.then == Then::Returns(Failure::Violation)
            && attempt.link.check.refusal.is_some();
        Ok(if shows_dialog { Attempt { then: Then::Nothing, ..attempt } } else { attempt })
    }

    /// The program that shim's load options name, or else `options.csv`, or else `built_in`.
    fn named_second_stage(
        &mut self,
        step: &Step<'a>,
        shim: &Shim,
        built_in: &Step<'a>,
    ) -> Result<Step<'a>> {
        let resolve = |name: &str| match name.rsplit('\\').next() {
            Some(last) if !name.starts_with("\\EFI\\") => format!("{}/{last}", step.folder()),
            _ => name.replace('\\', "/"),
        };
        let mut second = built_in.clone();
        let csv = format!("{}/options.csv", step.folder());
        if let Some(bytes) = self.disk.read(step.volume, &csv)?.filter(|_| shim.is_at_least(16, 1))
        {
            self.note_unsigned(&csv, "it chooses the program that shim starts");
            let text = utf16(&bytes);
            let name = text.trim_start_matches('\u{feff}').split(',').next().unwrap_or_default();
            if !name.is_empty() {
                second = step.next(resolve(name), &csv, Route::Direct);
            }
        }
        let mut split = split_first_word(&step.arguments);
        if let Some((name, rest)) = &split
            && resolve(name).to_lowercase().starts_with(&step.path.to_lowercase())
        {
            split = split_first_word(rest);
        }
        if let Some((name, rest)) = split {
            if !name.is_empty() {
                second = step.next(resolve(&name), "shim's load options", Route::Direct);
            }
            second.arguments = rest.into();
        }
        Ok(second)
    }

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
            let attempt = last.under(link, attempts);
            let then = if attempt.then == Then::Restarts { Then::Restarts } else { Then::Nothing };
            return Ok(Attempt { then, ..attempt });
        }
        // Without a TPM it starts the first entry itself, and hangs if that fails.
        let next = step.next(first.path, &first.origin, Route::Asked);
        let is_through_shim =
            step.verifier.replaces_loader() && step.verifier.off_reason().is_none();
        let verifier = if is_through_shim { &step.verifier } else { firmware }.clone();
        let is_shim_bypassed = step.verifier.is_bypassed();
        let attempt =
            self.visit(&Step { verifier, arguments: first.arguments, is_shim_bypassed, ..next })?;
        let then = if attempt.then == Then::Restarts { Then::Restarts } else { Then::Nothing };
        if step.is_taken {
            self.new_options = Some(options);
        }
        Ok(Attempt { then, ..attempt }.under(link, Vec::new()))
    }

    fn read_csv_files(&mut self, step: &Step) -> Result<Vec<BootOption>> {
        let mut options = Vec::new();
        let mut folders = step.volume.list("/EFI")?;
        folders.retain(|entry| entry.is_folder && !entry.name.eq_ignore_ascii_case("BOOT"));
        for folder in folders.iter().take(MAX_FOLDERS).map(|entry| format!("/EFI/{}", entry.name)) {
            for name in [&format!("BOOT{}.CSV", self.disk.arch.to_uppercase()), "BOOT.CSV"] {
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

/// Splits shim's load options into their first word and the rest. A word counts only if a space or a NUL ends it.
fn split_first_word(options: &[u8]) -> Option<(String, &[u8])> {
    const SPACE: [u8; 2] = [b' ', 0];
    let (units, []) = options.as_chunks() else { return None };
    if units.first() == Some(&[0, 0]) || options.starts_with(b"WINDOWS\0") {
        return None;
    }
    let units = &units[units.iter().take_while(|unit| **unit == SPACE).count()..];
    let end = units.iter().position(|unit| [SPACE, [0, 0]].contains(unit))?;
    Some((utf16(units[..end].as_flattened()), units[end + 1..].as_flattened()))
}
