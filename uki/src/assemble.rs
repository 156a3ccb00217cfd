//! Decides the sections of a UKI (UAPI.5, "Unified Kernel Images") from its parts.

use crate::checks::{Sections, Warning};
use crate::pe::append::{Image, append};
use crate::pe::{Machine, Pe};
use crate::profiles::PROFILE_SECTION;
use crate::{Content, Error, Pcr, PcrSigner, checks, kernel, profiles, sbat, systemd};

/// The kernel looks for each cpio archive of an initrd at a multiple of this.
const INITRD_ALIGNMENT: u64 = 4;

/// The sections that are copied from a joined profile.
const IN_PROFILES: [&str; 10] = [
    ".profile", ".linux", ".osrel", ".cmdline", ".initrd", ".ucode", ".splash", ".dtb", ".uname",
    ".sbat",
];
/// The sections that older stubs ignore, each with the first systemd release that understands it.
const NEWER_SECTIONS: [(&str, u32); 2] = [(".ucode", 256), (".profile", 257)];

/// The parts of a UKI. Those that are empty or not given get no section.
#[derive(Debug, Default)]
#[must_use]
pub struct UkiBuilder<'a> {
    stub: &'a [u8],
    linux: Option<&'a [u8]>,
    initrds: Vec<Content<'a>>,
    cmdline: Content<'a>,
    os_release: Content<'a>,
    uname: Option<&'a str>,
    sbat: Vec<&'a [u8]>,
    microcode: Content<'a>,
    splash: Content<'a>,
    devicetree: Content<'a>,
    pcr_public_key: Content<'a>,
    pcr_signer: Option<&'a dyn PcrSigner>,
    signed_profiles: Vec<&'a str>,
    other_sections: Sections<'a>,
    profile: Option<&'a [u8]>,
    joined: Vec<&'a [u8]>,
}

/// An assembled UKI.
#[derive(Debug)]
#[non_exhaustive]
pub struct Uki<'a> {
    /// The file, ready to be written or signed.
    pub image: Image<'a>,
    /// The warnings to show to whoever builds the UKI.
    pub warnings: Vec<Warning>,
}

impl<'a> UkiBuilder<'a> {
    /// Starts from the bytes of systemd-stub and of a kernel, which is embedded unchanged with its signature.
    pub fn new(stub: &'a [u8], linux: &'a [u8]) -> Self {
        Self { stub, linux: Some(linux), ..Self::default() }
    }

    /// Starts an add-on from systemd's add-on stub. With [`profile`](Self::profile), the result is a profile that a
    /// UKI can join.
    pub fn without_kernel(stub: &'a [u8]) -> Self {
        Self { stub, ..Self::default() }
    }

    /// Adds an initrd after those already given.
    pub fn initrd(mut self, initrd: impl Into<Content<'a>>) -> Self {
        self.initrds.push(initrd.into());
        self
    }

    /// Sets the kernel command line, verbatim.
    pub fn cmdline(self, cmdline: impl Into<Content<'a>>) -> Self {
        Self { cmdline: cmdline.into(), ..self }
    }

    /// Sets the os-release file, without which systemd-boot does not list the UKI.
    pub fn os_release(self, os_release: impl Into<Content<'a>>) -> Self {
        Self { os_release: os_release.into(), ..self }
    }

    /// Sets the kernel's release, which is otherwise read from the kernel.
    pub fn uname(self, uname: &'a str) -> Self {
        Self { uname: Some(uname), ..self }
    }

    /// Adds SBAT rows after the stub's and the kernel's, in place of the generic `uki` row.
    pub fn sbat(mut self, rows: &'a [u8]) -> Self {
        self.sbat.push(rows);
        self
    }

    /// Sets the processor's microcode, an uncompressed cpio archive.
    pub fn microcode(self, microcode: impl Into<Content<'a>>) -> Self {
        Self { microcode: microcode.into(), ..self }
    }

    /// Sets the picture that the stub shows, in BMP format.
    pub fn splash(self, splash: impl Into<Content<'a>>) -> Self {
        Self { splash: splash.into(), ..self }
    }

    /// Sets the device tree.
    pub fn devicetree(self, devicetree: impl Into<Content<'a>>) -> Self {
        Self { devicetree: devicetree.into(), ..self }
    }

    /// Sets the public key, in PEM form, that the booted system binds secrets to.
    pub fn pcr_public_key(self, key: impl Into<Content<'a>>) -> Self {
        Self { pcr_public_key: key.into(), ..self }
    }

    /// Sets the signer of the predicted PCR 11. Each profile gets a `.pcrsig` section of its own.
    pub fn pcr_signer(self, signer: &'a dyn PcrSigner) -> Self {
        Self { pcr_signer: Some(signer), ..self }
    }

    /// Limits the `.pcrsig` sections to the profiles that are named in this way, by their `ID=`.
    pub fn sign_profile(mut self, id: &'a str) -> Self {
        self.signed_profiles.push(id);
        self
    }

    /// Adds a section that has no method of its own. Its name has up to 8 characters.
    pub fn section(mut self, name: &'a str, content: impl Into<Content<'a>>) -> Self {
        self.other_sections.push((name, content.into()));
        self
    }

    /// Sets the `ID=` and `TITLE=` lines of a profile to join, or of the first profile of a UKI that others join.
    pub fn profile(self, profile: &'a [u8]) -> Self {
        Self { profile: Some(profile), ..self }
    }

    /// Adds the profile in a PE file after those already given.
    pub fn join_profile(mut self, file: &'a [u8]) -> Self {
        self.joined.push(file);
        self
    }

    /// Checks the parts and lays them out.
    pub fn build(self) -> Result<Uki<'a>, Error> {
        let stub = Pe::parse(self.stub).map_err(|error| Error::Stub(error.to_string()))?;
        if stub.section(".linux").is_some() {
            return Err(Error::Stub("it is a UKI already".into()));
        }
        let machine = stub.headers().machine();
        let kernel_pe = match self.linux {
            Some(linux) => parse_kernel(linux, machine)?,
            None => None,
        };
        let uname = self.uname.or_else(|| kernel::release(self.linux?));
        let mut warnings = Vec::new();
        if self.profile.is_none() || self.linux.is_some() {
            warnings.extend(checks::stub_kind(&stub, self.stub, self.linux.is_some())?);
        }
        let mut other_sections = self.other_sections;
        let has_cmdline = !self.cmdline.is_empty() || has_section(&other_sections, ".cmdline");
        if self.linux.is_some() {
            warnings.extend(kernel_pe.is_none().then_some(Warning::KernelNotEfi));
            warnings.extend(uname.is_none().then_some(Warning::NoUname));
            warnings.extend((!has_cmdline).then_some(Warning::NoCmdline));
        }

        // In a file that is one profile, .profile comes first. In a UKI that others join, the first .profile comes
        // after the sections that all profiles share.
        let (lone_profile, first_profile) = match self.joined[..] {
            [] => (self.profile, None),
            _ => (None, self.profile.or(Some(b"ID=main"))),
        };
        let sbat = match self.linux {
            None if lone_profile.is_some() => Vec::new(),
            None => merge_sbat(None, None, &self.sbat, sbat::ADDON_ROW)?,
            Some(_) => merge_sbat(Some(&stub), kernel_pe.as_ref(), &self.sbat, sbat::DEFAULT_ROW)?,
        };
        let mut sections: Sections = vec![
            (".sbat", sbat.into()),
            (PROFILE_SECTION, lone_profile.unwrap_or_default().into()),
            (".osrel", self.os_release),
            (".cmdline", self.cmdline),
            (".dtb", self.devicetree),
            (".uname", uname.unwrap_or_default().into()),
            (".splash", self.splash),
            (".pcrpkey", self.pcr_public_key),
        ];
        let later = [
            (".ucode", self.microcode),
            (".initrd", join_initrds(self.initrds)),
            (".linux", self.linux.unwrap_or_default().into()),
            (PROFILE_SECTION, first_profile.unwrap_or_default().into()),
        ];
        let own_names: Vec<_> = sections
            .iter()
            .chain(&later)
            .filter(|(_, content)| !content.is_empty())
            .map(|(name, _)| *name)
            .collect();
        checks::section_names(&stub, &own_names, &other_sections)?;
        sections.append(&mut other_sections);
        sections.extend(later);
        sections.retain(|(_, content)| !content.is_empty());

        let mut unmatched = self.signed_profiles.clone();
        for index in 0..=self.joined.len() {
            if let Some(file) = index.checked_sub(1).map(|joined| self.joined[joined]) {
                sections.extend(profile_sections(file, index)?);
            }
            let id = profile_id(&sections);
            unmatched.retain(|wanted| Some(*wanted) != id.as_deref());
            let is_wanted = self.signed_profiles.is_empty()
                || id.is_some_and(|id| self.signed_profiles.contains(&&*id));
            add_signature(&mut sections, &stub, index, self.pcr_signer.filter(|_| is_wanted))?;
        }
        if let Some(id) = unmatched.first() {
            return Err(Error::Measurement(format!("no profile has the ID {id:?}")));
        }
        for (_, cmdline) in sections.iter().filter(|(name, _)| *name == ".cmdline") {
            warnings.extend(checks::cmdline(&cmdline.to_text())?);
        }
        if !has_section(&sections, PROFILE_SECTION) {
            // The kernel goes last, because an old stub starts it in place and it then uses the memory after it.
            sections.sort_by_key(|(name, _)| *name == ".linux");
        }
        if self.linux.is_some() {
            warnings.extend(ignored_sections(&stub, &sections));
        }
        // Firmware applies the NX flag of the UKI to the kernel too, so the flag stays only if the kernel has it.
        let nx_compatible = kernel_pe.is_none_or(|kernel| kernel.headers().nx_compatible());
        Ok(Uki { image: append(&stub, sections, nx_compatible)?, warnings })
    }
}

fn has_section(sections: &Sections, wanted: &str) -> bool {
    sections.iter().any(|(name, _)| *name == wanted)
}

/// The `ID=` of the last profile among `sections`. A UKI without profiles counts as the profile `main`.
fn profile_id(sections: &Sections) -> Option<String> {
    let Some((_, profile)) = sections.iter().rfind(|(name, _)| *name == PROFILE_SECTION) else {
        return Some("main".into());
    };
    let text = profile.to_text();
    let id = String::from_utf8_lossy(&text)
        .lines()
        .rev()
        .find_map(|line| line.strip_prefix("ID=").map(str::to_owned))?;
    Some(id.trim().trim_matches(['"', '\'']).to_owned())
}

/// Returns a warning for each kind of section that the stub is too old to use.
fn ignored_sections(stub: &Pe, sections: &Sections) -> Vec<Warning> {
    let Some(program) = systemd::Program::of(stub) else { return Vec::new() };
    NEWER_SECTIONS
        .into_iter()
        .filter(|&(name, since)| program.major < since && has_section(sections, name))
        .map(|(name, _)| Warning::StubIgnores(name))
        .collect()
}

/// Adds the `.pcrsig` section of `profile`, if there is a signer.
fn add_signature(
    sections: &mut Sections,
    stub: &Pe,
    profile: usize,
    signer: Option<&dyn PcrSigner>,
) -> Result<(), Error> {
    let Some(signer) = signer else { return Ok(()) };
    let used = profiles::select(sections, |(name, _)| *name, profile)?;
    let find =
        |name: &str| used.iter().find(|(found, _)| *found == name).map(|(_, content)| content);
    let pcrs = signer.banks().iter().map(|bank| Pcr::of(stub, *bank, find));
    let signature = signer.sign(&pcrs.collect::<Result<Vec<_>, _>>()?);
    let signature = signature.map_err(|error| Error::Measurement(error.to_string()))?;
    sections.push((".pcrsig", signature.into()));
    Ok(())
}

/// Takes the sections out of a file that is joined as profile `index`.
fn profile_sections(file: &[u8], index: usize) -> Result<Sections<'_>, Error> {
    let fault = |fault: String| Error::Profile { index, fault };
    let pe = Pe::parse(file).and_then(|pe| pe.signed_parts().map(|_| pe));
    let pe = pe.map_err(|error| fault(error.to_string()))?;
    let sections = pe.sections().iter().filter_map(|section| {
        let name = IN_PROFILES.into_iter().find(|name| *name == section.name())?;
        Some((name, section.data().into()))
    });
    // The add-on stub's own .sbat comes before the profile.
    let sections: Sections = sections.skip_while(|(name, _)| *name == ".sbat").collect();
    let profile_count = sections.iter().filter(|(name, _)| *name == PROFILE_SECTION).count();
    if profile_count != 1 || sections[0].0 != PROFILE_SECTION {
        return Err(fault("it must start with its one .profile section".into()));
    }
    Ok(sections)
}

/// Checks that the stub can start the kernel. Returns `None` for a kernel that is not a PE file, which is allowed.
fn parse_kernel(linux: &[u8], stub: Machine) -> Result<Option<Pe<'_>>, Error> {
    let linux = match Pe::parse(linux) {
        Ok(linux) => linux,
        Err(_) if linux.is_empty() => return Err(Error::Kernel("it is empty".into())),
        Err(Error::NotPe) => return Ok(None),
        Err(error) => return Err(Error::Kernel(error.to_string())),
    };
    let kernel = linux.headers().machine();
    // 64-bit x86 kernels have an entry point for 32-bit firmware.
    if kernel != stub && (stub, kernel) != (Machine::X86, Machine::X86_64) {
        return Err(Error::WrongMachine { stub, kernel });
    }
    Ok(Some(linux))
}

/// Merges the rows of the stub, of the kernel and of `given`. The `default` row stands in if nothing is given.
fn merge_sbat(
    stub: Option<&Pe>,
    kernel: Option<&Pe>,
    given: &[&[u8]],
    default: &str,
) -> Result<Vec<u8>, Error> {
    let mut table = sbat::Table::new();
    for (origin, file) in [("the stub's .sbat", stub), ("the kernel's .sbat", kernel)] {
        if let Some(section) = file.and_then(|file| file.section(".sbat")) {
            table.add(origin, section.data())?;
        }
    }
    let default = [default.as_bytes()];
    for rows in if given.is_empty() { &default } else { given } {
        table.add("the given SBAT data", rows)?;
    }
    Ok(table.finish())
}

fn join_initrds(initrds: Vec<Content<'_>>) -> Content<'_> {
    let several = initrds.len() > 1;
    let mut joined = Content::default();
    for initrd in initrds {
        joined.append(initrd);
        if several {
            joined.pad(INITRD_ALIGNMENT);
        }
    }
    joined
}
