//! Follows the boot from program to program. Each program that decides what comes next has a module that models it.

mod attempt;
mod boot_manager;
pub(crate) mod entries;
mod fallback;
mod grub;
mod shim;
mod since;
mod stub;
mod systemd_boot;
mod versions;
mod walker;

use std::rc::Rc;

use anyhow::Result;
use ksbake_uki::pe::Pe;
use ksbake_uki::systemd;

use self::attempt::{Attempt, Failure, Then};
pub(super) use self::walker::{Assumption, Disk, Walker};
use super::links::{Check, Covered, Link, Role, Signed};
use super::program::Program;
use super::sbat;
use super::trust::{Route, Verifier};
use crate::firmware::Shim;
use crate::formats::fat::Fat;
use crate::formats::text::utf16;

/// The depth is limited because a loader entry can name the loader itself, or shim, and so form a cycle.
const MAX_DEPTH: usize = 12;

/// A program that is about to be started.
#[derive(Clone)]
struct Step<'a> {
    volume: &'a Fat<'a>,
    path: String,
    /// The load options, which usually are UTF-16 text.
    arguments: Vec<u8>,
    chosen_by: String,
    verifier: Rc<Verifier>,
    route: Route,
    depth: usize,
    /// Whether the boot really takes this step. Other steps are examined only for the report.
    is_taken: bool,
    /// Whether the program's parent is a loader that can offer it initrds.
    may_get_initrds: bool,
    /// The initrds that the loader does offer.
    initrds: Vec<String>,
    /// Whether shim's protocol is removed when the program starts.
    drops_shim: bool,
    /// Whether shim 16 has run, but leaves loading to the firmware.
    is_shim_bypassed: bool,
}

impl Step<'_> {
    fn next(&self, path: String, chosen_by: &str, route: Route) -> Self {
        Self {
            path,
            arguments: Vec::new(),
            chosen_by: chosen_by.into(),
            route,
            depth: self.depth + 1,
            may_get_initrds: false,
            initrds: Vec::new(),
            drops_shim: false,
            ..self.clone()
        }
    }

    fn folder(&self) -> &str {
        self.path.rsplit_once('/').map_or("", |(folder, _)| folder)
    }
}

impl<'a> Walker<'a> {
    /// Loads the step's program, and follows what it starts. The report shows what a refused program would have
    /// started too.
    fn visit(&mut self, step: &Step<'a>) -> Result<Attempt> {
        let bytes = self.disk.read(step.volume, &step.path)?;
        let (link, loaded) = self.examine(step, bytes.as_deref())?;
        let Loaded { program: Some(program), failure } = loaded else {
            return Ok(Self::not_loaded(step, link, loaded.failure));
        };
        let (is_taken, doubt) = (step.is_taken && failure.is_none(), link.check.doubt);
        let attempt = if step.depth > MAX_DEPTH {
            Attempt::gives_up(link, "its boot programs start each other in a circle", Then::Nothing)
        } else {
            let verifier =
                step.verifier.below().filter(|_| step.drops_shim).unwrap_or(&step.verifier);
            let step = Step { is_taken, verifier: verifier.clone(), ..step.clone() };
            self.run(&step, &program, bytes.as_deref().unwrap_or_default(), link)?
        };
        Ok(match doubt {
            None if failure.is_none() => attempt,
            _ => Self::not_loaded(step, attempt.link, failure),
        })
    }

    fn not_loaded(step: &Step, link: Link, failure: Option<Failure>) -> Attempt {
        match link.check.doubt {
            Some(doubt) => {
                Attempt::unknown(link, format!("{} may or may not start: {doubt}", step.path))
            }
            None => Attempt::fails(link, "", Then::Returns(failure.unwrap_or(Failure::Other))),
        }
    }

    /// Recognises a program, and runs its model.
    fn run(
        &mut self,
        step: &Step<'a>,
        program: &Program,
        bytes: &[u8],
        mut link: Link,
    ) -> Result<Attempt> {
        let pe = &program.pe;
        let systemd = systemd::Program::of(pe);
        // An entry that is not taken often leads back to shim or to the loader. So a loader that the boot does not
        // reach is followed only if the firmware or shim names it, near the start of the chain.
        let is_followed = step.is_taken || step.route == Route::Direct && step.depth < 4;
        let shim = match Shim::of(pe) {
            Ok(shim) => shim,
            Err(error) => return Ok(Attempt::fails(link, format!("{error:#}"), Then::Nothing)),
        };
        if let Some(shim) = shim {
            (link.role, link.description) = (Role::Shim, format!("shim {}", shim.version));
            if is_followed {
                return self.shim(step, &shim, program, bytes, link);
            }
        } else if pe.section(".linux").is_some() {
            link.role = Role::Uki;
            return self.stub(step, pe, systemd, link);
        } else if let Some(boot) = systemd.filter(|program| program.name == "systemd-boot") {
            (link.role, link.description) =
                (Role::Loader, format!("systemd-boot {}", boot.release));
            if is_followed {
                return self.systemd_boot(step, boot.major, bytes, link);
            }
        } else if let Some(image) = grub::Image::of(pe) {
            (link.role, link.description) = (Role::Loader, format!("GRUB {}", image.version));
            if is_followed {
                return self.grub(step, &image, link);
            }
        } else if let Some(release) = ksbake_uki::kernel_release(bytes) {
            (link.role, link.description) = (Role::Kernel, format!("Linux {release}"));
            return self.bare_kernel(step, link);
        } else if step.path.to_lowercase().ends_with(&format!("/fb{}.efi", self.disk.arch.efi_name))
        {
            (link.role, link.description) = (Role::Fallback, "shim's maker of boot entries".into());
            return self.fallback(step, pe, link);
        }
        let reason =
            format!("ksbake does not know what {} ({}) starts", link.path, link.description);
        Ok(Attempt::unknown(link, reason))
    }

    /// Follows a kernel that is started as an EFI program. It loads the files that `initrd=` names itself.
    fn bare_kernel(&mut self, step: &Step<'a>, mut link: Link) -> Result<Attempt> {
        let command_line = utf16(&step.arguments).lines().next().unwrap_or_default().to_owned();
        let named = command_line.split(' ').filter_map(|word| word.strip_prefix("initrd="));
        link.initrds = named.map(|path| path.replace('\\', "/")).collect();
        link.covered = Some(Covered::kernel_alone(&link.check));
        link.command_line = Some(command_line);
        for path in link.initrds.clone() {
            self.note_unsigned(&path, "the kernel takes this loose file unchecked (PCR 9)");
            if !step.volume.has(&path)? {
                let reason = format!("its initrd {path} is missing");
                return Ok(Attempt::gives_up(link, reason, Then::Returns(Failure::Missing)));
            }
        }
        Ok(Attempt::boots(link))
    }

    /// Makes the link for one file and checks it, without following what the file starts.
    fn examine<'b>(&mut self, step: &Step, bytes: Option<&'b [u8]>) -> Result<(Link, Loaded<'b>)> {
        self.disk.count_link(bytes.map_or(0, <[u8]>::len))?;
        let mut link = Link {
            partition: step.volume.partition.number,
            path: step.path.clone(),
            description: "unknown".into(),
            chosen_by: step.chosen_by.clone(),
            default: true,
            check: Check { checked_by: step.verifier.name(), ..Check::default() },
            is_missing: bytes.is_none(),
            ..Link::default()
        };
        let Some(bytes) = bytes else {
            link.check.refusal = Some("the file is missing".into());
            return Ok((link, Loaded { program: None, failure: Some(Failure::Missing) }));
        };
        let program = match Program::parse(bytes) {
            Ok(program) => program,
            Err(error) => {
                link.check.refusal = Some(format!("{error:#}"));
                let failure = damaged(step, bytes, &mut link.check);
                return Ok((link, Loaded { program: None, failure: Some(failure) }));
            }
        };
        link.check = step.verifier.check(&program, step.route);
        link.sha256 = Some(hex::encode(program.sha256));
        link.sbat = sbat::describe(&sbat::section(&program.pe).unwrap_or_default());
        link.signatures = program.signatures.iter().map(Signed::of).collect();
        let machine = program.pe.headers().machine();
        if machine != self.disk.arch.efi_machine {
            let reason = format!(
                "it is a program for {machine}, and the machine is {}",
                self.disk.arch.efi_machine
            );
            (link.check.refusal, link.check.doubt) = (Some(reason), None);
            return Ok((link, Loaded { program: None, failure: Some(Failure::Other) }));
        }
        let failure = link.check.refusal.as_ref().map(|_| Failure::Violation);
        Ok((link, Loaded { program: Some(program), failure }))
    }
}

/// The result of loading a file.
struct Loaded<'a> {
    /// The program, if this machine could run it.
    program: Option<Program<'a>>,
    failure: Option<Failure>,
}

/// Returns the error with which a file fails to load if it cannot be hashed.
fn damaged(step: &Step, bytes: &[u8], check: &mut Check) -> Failure {
    let Ok(pe) = Pe::parse_truncated(bytes) else { return Failure::Other };
    let lacks_table =
        pe.headers().certificate_table().is_some_and(|table| table.start >= bytes.len());
    let is_loaded_by_shim = step.verifier.below().is_some()
        && (step.route == Route::Direct || step.verifier.replaces_loader());
    if step.verifier.off_reason().is_some() {
        check.doubt = Some("it is damaged, but nothing verifies it");
        Failure::Other
    } else if is_loaded_by_shim && (lacks_table || step.route != Route::Direct) {
        Failure::Missing
    } else {
        Failure::Violation
    }
}
