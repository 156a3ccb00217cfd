//! Models shim (shim.c and load-options.c).

use std::rc::Rc;

use anyhow::Result;
use ksbake_signing::signature_list;

use super::boot_manager::REMOVABLE_FOLDER;
use super::{Attempt, Failure, Step, Then, Walker};
use crate::audit::links::{Check, Link, Prediction, Role};
use crate::audit::program::Program;
use crate::audit::trust::{Route, Verifier};
use crate::firmware::{self, Shim, variables};
use crate::formats::text::contains;
use crate::formats::text::{to_utf16, utf16};

/// A shim with this message halts a kernel that no loader has asked it to verify (replacements.c).
const HALT_MESSAGE: &str = "Bootloader has not verified loaded image";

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
        let next = step.next(
            format!("{}/mm{}.efi", step.folder(), self.disk.arch.efi_name),
            reason,
            Route::Direct,
        );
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
        let arch = self.disk.arch.efi_name;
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
