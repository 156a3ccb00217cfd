//! Follows the boot chain from program to program, and checks each as firmware or shim would.

use anyhow::Result;
use ksbake_signing::VariableStore;
use ksbake_uki::pe::{Machine, Pe};
use ksbake_uki::systemd;

use super::report::{Check, Finding, Link, Reference, Role, Signed};
use super::trust::{Program, Route, Verifier};
use super::{entries, sbat};
use crate::firmware::boot_options::{self, BootOption};
use crate::firmware::{self, Shim};
use crate::formats::fat::Fat;
use crate::formats::partition_table::partition_type;

/// The depth is limited because a loader entry can name the loader itself, or shim, and so form a cycle.
const MAX_DEPTH: usize = 6;
const MAX_LINKS: usize = 256;
const REMOVABLE_FOLDER: &str = "/EFI/BOOT";
/// The first version of systemd-stub that reads add-ons and SMBIOS strings.
const FIRST_EXTENSIBLE_STUB: u32 = 254;

/// Walks the boot chain, and collects the report's findings on the way.
pub(super) struct Walker<'a> {
    pub(super) volumes: &'a [Fat<'a>],
    pub(super) store: &'a VariableStore,
    /// The kernel arguments that the hypervisor adds through SMBIOS.
    pub(super) smbios: &'a str,
    pub(super) unsigned: Vec<Finding>,
    pub(super) signers: Vec<Reference>,
    pub(super) sbat_level: String,
    pub(super) link_count: usize,
}

/// A program that is about to be started.
#[derive(Clone)]
struct Step<'a> {
    volume: &'a Fat<'a>,
    path: String,
    arguments: String,
    chosen_by: String,
    verifier: Verifier,
    route: Route,
    depth: usize,
}

impl Step<'_> {
    fn next(&self, path: String, chosen_by: &str, route: Route) -> Self {
        let (arguments, chosen_by) = (String::new(), chosen_by.into());
        Self { path, arguments, chosen_by, route, depth: self.depth + 1, ..self.clone() }
    }
}

/// Returns the boot option of the first program that firmware finds on the disk, and the volume that holds it.
pub(super) fn start<'a>(
    volumes: &'a [Fat<'a>],
    store: &VariableStore,
) -> Result<Option<(&'a Fat<'a>, BootOption)>> {
    let removable = ["X64", "AA64", "IA32"].map(|arch| BootOption {
        origin: "the removable-media path".into(),
        partition: None,
        path: format!("{REMOVABLE_FOLDER}/BOOT{arch}.EFI"),
        arguments: String::new(),
    });
    for option in boot_options::stored(store).into_iter().chain(removable) {
        for volume in volumes {
            if option.partition.is_none_or(|guid| guid == volume.partition.guid)
                && volume.has(&option.path)?
            {
                return Ok(Some((volume, option)));
            }
        }
    }
    Ok(None)
}

impl<'a> Walker<'a> {
    pub(super) fn follow(&mut self) -> Result<Option<Link>> {
        let verifier = Verifier::firmware(self.store)?;
        self.note_verifier(&verifier);
        let Some((volume, BootOption { origin, path, arguments, .. })) =
            start(self.volumes, self.store)?
        else {
            return Ok(None);
        };
        let step = Step {
            volume,
            path,
            arguments,
            chosen_by: origin,
            verifier,
            route: Route::Direct,
            depth: 0,
        };
        self.visit(&step).map(Some)
    }

    fn visit(&mut self, step: &Step<'a>) -> Result<Link> {
        self.link_count += 1;
        anyhow::ensure!(
            step.depth <= MAX_DEPTH && self.link_count <= MAX_LINKS,
            "its boot programs start each other in a circle, or are more than {MAX_LINKS}"
        );
        let bytes = step.volume.read(&step.path)?;
        let (mut link, program) = examine(step, bytes.as_deref());
        let Some(Program { pe, .. }) = &program else { return Ok(link) };
        let systemd = systemd::Program::of(pe);
        let shim =
            Shim::of(pe).inspect_err(|error| link.check.refusal = Some(format!("{error:#}")));

        if let Some((shim, program)) = shim.ok().flatten().zip(program.as_ref()) {
            (link.role, link.description) = (Role::Shim, format!("shim {}", shim.version));
            let verifier = Verifier::shim(self.store, &shim)?;
            let own = verifier.check(program, Route::Itself);
            if link.check.refusal.is_none() && own.refusal.is_some() {
                link.check = Check { admitted_by: link.check.admitted_by, ..own };
            }
            link.next.push(self.after_shim(&Step { verifier, ..step.clone() }, pe)?);
        } else if pe.section(".linux").is_some() {
            link.role = Role::Uki;
            self.inside_uki(step, pe, systemd, &mut link)?;
        } else if let Some(boot) = systemd.filter(|program| program.name == "systemd-boot") {
            (link.role, link.description) =
                (Role::Loader, format!("systemd-boot {}", boot.release));
            link.next = self.after_loader(step)?;
        } else if let Some(version) = sbat::version_of(pe, "grub") {
            (link.role, link.description) = (Role::Loader, format!("GRUB {version}"));
            self.note_unsigned(
                "GRUB's configuration, and each initrd that it loads",
                "they choose the kernel's command line and first program",
            );
        } else if let Some(release) = bytes.as_deref().and_then(ksbake_uki::kernel_release) {
            (link.role, link.description) = (Role::Kernel, format!("Linux {release}"));
            link.command_line = Some(step.arguments.clone());
        }
        Ok(link)
    }

    fn after_shim(&mut self, step: &Step<'a>, shim: &Pe) -> Result<Link> {
        self.note_verifier(&step.verifier);
        let arch = match shim.headers().machine() {
            Machine::AARCH64 => "aa64",
            Machine::X86 => "ia32",
            _ => "x64",
        };
        let folder = step.path.rsplit_once('/').map_or("", |(folder, _)| folder);
        if let Some(request) = firmware::waiting_for_manager(self.store) {
            let reason = format!("the request {request}");
            let next = step.next(format!("{folder}/mm{arch}.efi"), &reason, Route::Direct);
            let (mut link, _) = examine(&next, step.volume.read(&next.path)?.as_deref());
            // If MokManager starts, the boot goes on to the loader after ten seconds. If it is refused, the boot ends.
            if let Some(refusal) = &mut link.check.refusal {
                *refusal += &format!(
                    ", and shim must start it for {reason}, which `ksbake enroll --approve` grants"
                );
                return Ok(Link { description: "MokManager".into(), ..link });
            }
        }
        let fallback = format!("{REMOVABLE_FOLDER}/fb{arch}.efi");
        if folder.eq_ignore_ascii_case(REMOVABLE_FOLDER) && step.volume.has(&fallback)? {
            return self
                .fallback(&step.next(fallback, "its presence beside shim", Route::Direct), arch);
        }
        let named = step.arguments.split_whitespace().next().map(|name| name.replace('\\', "/"));
        let named = named.map(|name| {
            if name.starts_with("/EFI/") {
                name
            } else {
                format!("{folder}/{}", name.trim_start_matches('/'))
            }
        });
        self.visit(&match named {
            Some(path) if step.volume.has(&path)? => {
                step.next(path, "shim's load options", Route::Direct)
            }
            _ => {
                step.next(format!("{folder}/grub{arch}.efi"), "shim's built-in name", Route::Direct)
            }
        })
    }

    /// Follows shim's fallback loader, which turns a CSV file into a boot entry that the firmware then starts.
    fn fallback(&mut self, step: &Step<'a>, arch: &str) -> Result<Link> {
        let (mut link, _) = examine(step, step.volume.read(&step.path)?.as_deref());
        (link.role, link.description) = (Role::Fallback, "shim's maker of boot entries".into());
        let names = [format!("BOOT{}.CSV", arch.to_uppercase()), "BOOT.CSV".into()];
        for folder in step
            .volume
            .list("/EFI")?
            .iter()
            .filter(|name| !name.eq_ignore_ascii_case("BOOT"))
            .take(64)
        {
            let folder = format!("/EFI/{folder}");
            for name in &names {
                let csv = step.volume.read(&format!("{folder}/{name}"))?;
                if let Some(option) =
                    csv.and_then(|bytes| boot_options::from_csv(&folder, name, &bytes))
                {
                    self.note_unsigned(
                        &option.origin,
                        "it chooses the program that the new boot entry starts",
                    );
                    let next = step.next(option.path, &option.origin, Route::Direct);
                    let verifier = Verifier::firmware(self.store)?;
                    link.next.push(self.visit(&Step {
                        verifier,
                        arguments: option.arguments,
                        ..next
                    })?);
                    return Ok(link);
                }
            }
        }
        Ok(link)
    }

    fn after_loader(&mut self, step: &Step<'a>) -> Result<Vec<Link>> {
        let extended = self
            .volumes
            .iter()
            .filter(|volume| volume.partition.type_guid == partition_type::XBOOTLDR);
        let volumes: Vec<_> = [step.volume].into_iter().chain(extended.take(1)).collect();
        if step.volume.has(entries::CONFIG)? {
            self.note_unsigned(entries::CONFIG, "it chooses which entry starts");
        }
        for path in entries::files(step.volume, "/loader/credentials", ".cred")? {
            self.note_unsigned(&path, "the stub hands it to the system as a credential (PCR 12)");
        }
        let mut links = Vec::new();
        for entry in entries::find(&volumes, self.store)? {
            if let Some(file) = &entry.config_file {
                self.note_unsigned(
                    file,
                    "this loader entry chooses a program, its command line and its initrds",
                );
            }
            for file in &entry.loose_files {
                self.note_unsigned(file, "the kernel takes this loose file unchecked (PCR 9)");
            }
            let chosen_by = entry.config_file.as_deref().unwrap_or("its place in /EFI/Linux");
            let next = step.next(entry.path.clone(), chosen_by, Route::Asked);
            let link =
                self.visit(&Step { volume: entry.volume, arguments: entry.options, ..next })?;
            links.push(Link { default: links.is_empty(), ..link });
        }
        Ok(links)
    }

    fn inside_uki(
        &mut self,
        step: &Step<'a>,
        pe: &Pe,
        stub: Option<systemd::Program>,
        link: &mut Link,
    ) -> Result<()> {
        let section =
            |name| pe.profile_section(0, name).ok().flatten().map(|section| section.data());
        link.description = stub
            .as_ref()
            .map_or("unknown stub".into(), |stub| format!("{} {}", stub.name, stub.release));
        if section(".cmdline").is_none() {
            self.note_unsigned(
                &format!("the command line of {}", step.path),
                "there is no .cmdline section, so the stub takes any",
            );
        }
        let unchecked = step.verifier.off_reason().is_some() && !step.arguments.is_empty();
        let own = section(".cmdline").filter(|_| !unchecked).map(text);
        let mut words = vec![own.unwrap_or_else(|| step.arguments.clone())];

        let inner = step.next(format!("{}:.linux", step.path), "the UKI's stub", Route::Embedded);
        let (mut kernel, _) = examine(&inner, section(".linux"));
        let release = section(".uname")
            .map(text)
            .or_else(|| ksbake_uki::kernel_release(section(".linux")?).map(Into::into));
        (kernel.role, kernel.description) =
            (Role::Kernel, format!("Linux {}", release.unwrap_or_default()));
        if stub.is_some_and(|stub| stub.major >= FIRST_EXTENSIBLE_STUB) {
            words.extend(self.addons(step, link)?);
            words.push(self.smbios.to_owned());
            self.note_unsigned(
                "SMBIOS strings from the hypervisor",
                "they can extend the command line (PCR 12) and pass credentials, which no PCR need show",
            );
        }
        words.retain(|word| !word.is_empty());
        kernel.command_line = Some(words.join(" "));
        link.next.push(kernel);
        Ok(())
    }

    /// Appends the UKI's add-ons to `uki`, and returns the command lines of those that pass verification.
    fn addons(&mut self, step: &Step<'a>, uki: &mut Link) -> Result<Vec<String>> {
        let own = format!("{}.extra.d", entries::without_counter(&step.path).0);
        for (suffix, effect) in
            [(".cred", "a credential (PCR 12)"), (".raw", "an extension (PCR 12 or 13)")]
        {
            for path in entries::files(step.volume, &own, suffix)? {
                self.note_unsigned(&path, &format!("the stub hands it to the system as {effect}"));
            }
        }
        let mut lines = Vec::new();
        for folder in ["/loader/addons", &own] {
            for path in entries::files(step.volume, folder, ".addon.efi")? {
                let bytes = step.volume.read(&path)?;
                let (mut link, program) =
                    examine(&step.next(path, "its place", Route::Asked), bytes.as_deref());
                (link.role, link.description, link.default) =
                    (Role::Addon, "for the stub".into(), false);
                link.command_line =
                    program.and_then(|addon| Some(text(addon.pe.section(".cmdline")?.data())));
                lines.extend(link.command_line.clone().filter(|_| link.check.refusal.is_none()));
                uki.next.push(link);
            }
        }
        Ok(lines)
    }

    fn note_verifier(&mut self, verifier: &Verifier) {
        if let Some(reason) = verifier.off_reason() {
            self.note_unsigned("everything", reason);
        }
        if let Some(level) = verifier.sbat_level() {
            level.clone_into(&mut self.sbat_level);
        }
        for (list, certificate) in verifier.signers() {
            let entry = certificate.subject();
            if !self.signers.iter().any(|known| known.list == list && known.entry == entry) {
                self.signers.push(Reference { list, entry, source: None });
            }
        }
    }

    fn note_unsigned(&mut self, what: &str, effect: &str) {
        if !self.unsigned.iter().any(|known| known.what == what) {
            self.unsigned.push(Finding { what: what.into(), effect: effect.into() });
        }
    }
}

/// Decodes a text section as the stub does: control characters become spaces, and the ends are trimmed.
fn text(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(64 << 10)]);
    text.replace(|c: char| c.is_ascii_control(), " ").trim().to_owned()
}

/// Makes the link for one file and checks its signatures, without following what the file starts.
fn examine<'b>(step: &Step, bytes: Option<&'b [u8]>) -> (Link, Option<Program<'b>>) {
    let mut link = Link {
        role: Role::Program,
        partition: step.volume.partition.number,
        path: step.path.clone(),
        description: "unknown".into(),
        chosen_by: step.chosen_by.clone(),
        default: true,
        sha256: None,
        signatures: Vec::new(),
        sbat: Vec::new(),
        command_line: None,
        check: Check { checked_by: step.verifier.name(), ..Check::default() },
        next: Vec::new(),
    };
    let program =
        bytes.ok_or_else(|| anyhow::anyhow!("the file is missing")).and_then(Program::parse);
    let program = program.inspect_err(|error| link.check.refusal = Some(format!("{error:#}"))).ok();
    if let Some(program) = &program {
        link.check = step.verifier.check(program, step.route);
        link.sha256 = Some(hex::encode(program.sha256));
        link.sbat = sbat::describe(&sbat::section(&program.pe).unwrap_or_default());
        link.signatures.extend(program.signatures.iter().map(|signature| Signed {
            signer: signature.signer().map(|signer| signer.subject()),
            issuer: signature.signer().map(|signer| signer.issuer()),
            certificate_sha256: signature.signer().map(|signer| hex::encode(signer.sha256())),
            status: signature.status().to_string(),
            certificate: signature.signer().cloned(),
        }));
    }
    (link, program)
}
