//! Models systemd-stub, which starts the kernel inside a UKI (systemd's src/boot/stub.c).

use anyhow::Result;
use ksbake_uki::pe::Pe;
use ksbake_uki::systemd;

use super::entries::{section_text, split_counter};
use super::{Attempt, Failure, Step, Then, Walker, since};
use crate::audit::links::{Covered, Link, Role};
use crate::audit::trust::Route;
use crate::firmware::variables;
use crate::formats::text::utf16;

/// The files that the stub passes to the system unchecked, by folder and extension. An empty folder stands for the
/// UKI's own. Each has the first version that reads it.
const LOOSE_FILES: [(&str, &str, u32, &str); 4] = [
    ("/loader/credentials", ".cred", 0, "a credential (PCR 12)"),
    ("", ".cred", 0, "a credential (PCR 12)"),
    ("/loader/extensions", ".raw", since::UKI_KEY, "an extension (PCR 12 or 13)"),
    ("", ".raw", 0, "an extension (PCR 12 or 13)"),
];

impl<'a> Walker<'a> {
    pub(super) fn stub(
        &mut self,
        step: &Step<'a>,
        pe: &Pe,
        stub: Option<systemd::Program>,
        mut link: Link,
    ) -> Result<Attempt> {
        let version = stub.as_ref().map_or(0, |stub| stub.major);
        link.description = stub
            .as_ref()
            .map_or("unknown stub".into(), |stub| format!("{} {}", stub.name, stub.release));
        let (profile, options) = split_options(&utf16(&step.arguments), version);
        let Ok(Some(linux)) = pe.profile_section(profile, ".linux") else {
            let reason = format!("it has no kernel in profile {profile}");
            return Ok(Attempt::gives_up(link, reason, Then::Returns(Failure::Missing)));
        };
        let section =
            |name| pe.profile_section(profile, name).ok().flatten().map(|section| section.data());
        let own_line = section(".cmdline").filter(|bytes| !bytes.is_empty());
        if own_line.is_none() {
            let what = format!("the command line of {}", step.path);
            self.note_unsigned(&what, "there is no .cmdline section, so the stub takes any");
        }
        // The stub asks the firmware whether Secure Boot is on, so MokSBState does not count here.
        let takes_options = own_line.is_none() || !variables::secure_boot(self.store);
        let mut words = vec![match own_line {
            Some(bytes) if !takes_options || options.is_empty() => section_text(bytes, version),
            _ => options,
        }];
        self.note_loose_files(step, version)?;
        if version >= since::ADDONS {
            words.extend(self.addons(step, version, section(".uname"), &mut link)?);
            words.push(self.smbios.to_owned());
            self.note_unsigned(
                "SMBIOS strings from the hypervisor",
                "they can extend the command line (PCR 12) and pass credentials, which no PCR need show",
            );
        }
        words.retain(|word| !word.is_empty());

        let inner = step.next(format!("{}:.linux", step.path), "the UKI's stub", Route::Embedded);
        let mut inner = self.loaded_by_systemd(inner, version);
        if inner.is_shim_bypassed && version >= since::SHIM_LOADER {
            inner.route = Route::Asked;
        }
        let (mut kernel, loaded) = self.examine(&inner, Some(linux.data()))?;
        let release = section(".uname").map(|bytes| section_text(bytes, version));
        let release = release.or_else(|| ksbake_uki::kernel_release(linux.data()).map(Into::into));
        (kernel.role, kernel.description) =
            (Role::Kernel, format!("Linux {}", release.unwrap_or_default()));
        kernel.command_line = Some(words.join(" "));
        let has_initrd = section(".initrd").is_some_and(|bytes| !bytes.is_empty());
        let takes_loose_initrds = !has_initrd || version >= since::CHAINED_INITRDS;
        kernel.initrds = if takes_loose_initrds { step.initrds.clone() } else { Vec::new() };
        let is_signed = link.check.admitted_by.is_some();
        kernel.covered = Some(Covered {
            kernel: is_signed,
            initrd: is_signed && kernel.initrds.is_empty() && (has_initrd || !takes_options),
            command_line: is_signed && !takes_options,
        });
        kernel.takes_foreign_initrd = if takes_loose_initrds && step.may_get_initrds {
            Some("the stub takes any initrd that a loader entry adds")
        } else {
            let alone = loaded.program.map(|program| step.verifier.check(&program, Route::Asked));
            let starts_alone = alone.is_some_and(|check| check.refusal.is_none());
            starts_alone.then_some(
                "its kernel has a trusted signature of its own, so it starts outside the UKI",
            )
        };

        let mut attempt = if stub.is_none_or(|stub| stub.name != "systemd-stub") {
            Attempt::unknown(kernel, format!("the stub of {} is not systemd-stub", step.path))
        } else if version < since::PROFILES && pe.section(".profile").is_some() {
            Attempt::unknown(
                kernel,
                format!("{} has profiles, for which its stub is too old", step.path),
            )
        } else if (since::ADDONS..since::PROFILES).contains(&version)
            && own_line.is_some_and(|line| section_text(line, version).is_empty())
        {
            Attempt::unknown(
                kernel,
                format!("the command line of {} is blank, at which its stub may hang", step.path),
            )
        } else if loaded.failure.is_some() {
            let failure =
                if version >= since::SHIM_LOADER { Some(Failure::Other) } else { loaded.failure };
            Self::not_loaded(&inner, kernel, failure)
        } else {
            Attempt::boots(kernel)
        };
        if attempt.then == Then::Nothing && !takes_loose_initrds && !step.initrds.is_empty() {
            let reason = "the stub cannot offer its initrd, as the loader entry already offers one";
            attempt = Attempt::gives_up(attempt.link, reason, Then::Returns(Failure::Other));
        }
        Ok(attempt.under(link, Vec::new()))
    }

    fn note_loose_files(&mut self, step: &Step, version: u32) -> Result<()> {
        let own = own_folder(&step.path);
        for (folder, suffix, _, what) in
            LOOSE_FILES.iter().filter(|(_, _, since, _)| version >= *since)
        {
            for path in self.disk.files(
                step.volume,
                if folder.is_empty() { &own } else { folder },
                suffix,
            )? {
                self.note_unsigned(&path, &format!("the stub hands it to the system as {what}"));
            }
        }
        Ok(())
    }

    /// Appends the UKI's add-ons to `uki`, and returns the command lines of those that the stub uses.
    fn addons(
        &mut self,
        step: &Step<'a>,
        version: u32,
        uname: Option<&[u8]>,
        uki: &mut Link,
    ) -> Result<Vec<String>> {
        let mut lines = Vec::new();
        for folder in ["/loader/addons", &own_folder(&step.path)] {
            let mut paths = self.disk.files(step.volume, folder, ".addon.efi")?;
            paths.retain(|path| path[folder.len()..].is_ascii());
            paths.sort();
            for path in paths {
                let bytes = self.disk.read(step.volume, &path)?;
                let next =
                    self.loaded_by_systemd(step.next(path, "its place", Route::Asked), version);
                let (mut link, loaded) = self.examine(&next, bytes.as_deref())?;
                (link.role, link.description, link.default) =
                    (Role::Addon, "for the stub".into(), false);
                if let Some(addon) = &loaded.program {
                    let section = |name| addon.pe.section(name).map(|section| section.data());
                    link.command_line =
                        section(".cmdline").map(|bytes| section_text(bytes, version));
                    if section(".linux").is_some() {
                        link.check.refusal.get_or_insert("it is a UKI".into());
                    } else if uname
                        .zip(section(".uname"))
                        .is_some_and(|(own, wanted)| !fits(own, wanted))
                    {
                        link.check.refusal.get_or_insert("its .uname names another kernel".into());
                    }
                }
                lines.extend(link.command_line.clone().filter(|_| link.check.refusal.is_none()));
                uki.next.push(link);
            }
        }
        Ok(lines)
    }
}

/// Whether a UKI's release starts with an add-on's. A NUL in the add-on's makes the match an exact one.
fn fits(own: &[u8], wanted: &[u8]) -> bool {
    let end = wanted.iter().position(|&byte| byte == 0).map_or(wanted.len(), |nul| nul + 1);
    [own, b"\0"].concat().starts_with(&wanted[..end])
}

/// The folder with the files for one UKI.
fn own_folder(path: &str) -> String {
    match split_counter(path) {
        Some((stem, _, extension)) => format!("{stem}.{extension}.extra.d"),
        None => format!("{path}.extra.d"),
    }
}

/// Splits the stub's load options into the profile that they choose with `@NUMBER`, and a command line.
fn split_options(options: &str, version: u32) -> (usize, String) {
    let checked =
        if version > since::PROFILES { options } else { options.get(..1).unwrap_or_default() };
    if checked.contains(|c: char| c < ' ') {
        return (0, String::new());
    }
    let (first, rest) = options.split_once(' ').unwrap_or((options, ""));
    let digits = first
        .strip_prefix('@')
        .filter(|digits| !digits.starts_with('+') && version >= since::PROFILES);
    let (profile, line) = digits
        .and_then(|digits| digits.parse().ok())
        .map_or((0, options), |profile| (profile, rest));
    (profile, section_text(line.as_bytes(), version))
}
