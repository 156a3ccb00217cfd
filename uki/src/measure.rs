//! Predicts PCR 11, into which systemd-stub measures a UKI's sections (systemd-stub(7), "TPM PCR Notes").

use std::borrow::Borrow;
use std::io::{self, Write};

use sha2::digest::DynDigest;

use crate::pe::{Pe, Section};
use crate::{Content, Error, profiles, systemd};

/// The sections in the order in which they are measured, each with the first systemd release that measures it.
const MEASURED: [(&str, u32); 12] = [
    (".linux", 252),
    (".osrel", 252),
    (".cmdline", 252),
    (".initrd", 252),
    (".ucode", 256),
    (".splash", 252),
    (".dtb", 252),
    (".uname", 254),
    (".sbat", 254),
    (".pcrpkey", 252),
    (".profile", 257),
    (".hwids", 257),
];
/// The stub picks among sections of these names by the hardware, so their measurement cannot be predicted.
const BY_MACHINE: [&str; 2] = [".dtbauto", ".efifw"];
/// A section may be longer in memory than in the file, as a kernel that runs in place is. This limits the zeros that
/// a damaged file can make us hash.
const MAX_ZERO_FILL: u64 = 256 << 20;

/// The digest algorithm of a set of PCRs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bank {
    /// SHA-1.
    Sha1,
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
    /// SHA-512.
    Sha512,
}

impl Bank {
    /// Every bank.
    pub const ALL: &[Self] = &[Self::Sha1, Self::Sha256, Self::Sha384, Self::Sha512];

    /// The name that systemd gives the bank, such as `sha256`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sha1 => "sha1",
            Self::Sha256 => "sha256",
            Self::Sha384 => "sha384",
            Self::Sha512 => "sha512",
        }
    }

    fn hasher(self) -> Hasher {
        Hasher(match self {
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha256 => Box::new(sha2::Sha256::default()),
            Self::Sha384 => Box::new(sha2::Sha384::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
        })
    }

    fn digest(self, parts: &[&[u8]]) -> Box<[u8]> {
        let mut hasher = self.hasher().0;
        parts.iter().for_each(|part| hasher.update(part));
        hasher.finalize()
    }
}

/// Lets [`Content`] be written into a digest of any bank.
struct Hasher(Box<dyn DynDigest>);

impl Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A value of PCR 11.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pcr {
    bank: Bank,
    value: Box<[u8]>,
}

impl Pcr {
    /// The register's index.
    pub const INDEX: u8 = 11;

    /// The phases that systemd measures in a whole boot, in order (systemd-pcrphase.service(8)).
    pub const PHASES: [&str; 4] = ["enter-initrd", "leave-initrd", "sysinit", "ready"];

    /// Predicts the value at the time when the stub of `uki` starts the kernel. A UKI without profiles has only
    /// profile 0.
    pub fn predict(uki: &[u8], profile: usize, bank: Bank) -> Result<Self, Error> {
        let pe = Pe::parse(uki)?;
        let sections = profiles::select(pe.sections(), Section::name, profile)?;
        if sections.iter().any(|section| zero_fill(section) > MAX_ZERO_FILL) {
            return Err(Error::Damaged(
                "a section is far larger in memory than in the file".into(),
            ));
        }
        let find = |name: &str| {
            let section = sections.iter().find(|section| section.name() == name)?;
            let mut content = Content::from(section.data());
            content.append(vec![0; zero_fill(section) as usize].into());
            Some(content)
        };
        Self::of(&pe, bank, find)
    }

    /// Predicts what `stub` measures. `find` returns the contents of the section that the stub would use for a name.
    pub(crate) fn of<'a, C: Borrow<Content<'a>>>(
        stub: &Pe,
        bank: Bank,
        find: impl Fn(&str) -> Option<C>,
    ) -> Result<Self, Error> {
        let unpredictable = |reason: &str| Error::Measurement(reason.into());
        let program = systemd::Program::of(stub).filter(|program| program.name == "systemd-stub");
        let program = program.ok_or_else(|| unpredictable("the stub is not systemd-stub"))?;
        if program.major < 252 || find(".linux").is_none() {
            return Err(unpredictable("only a UKI with systemd-stub 252 or later is measured"));
        }
        if BY_MACHINE.iter().any(|name| find(name).is_some()) {
            return Err(unpredictable("its .dtbauto or .efifw sections are chosen by the machine"));
        }
        // Enterprise Linux 9 backports the measurement of .uname and .sbat from systemd 254.
        let major =
            if program.release.contains(".el9") { program.major.max(254) } else { program.major };
        let mut pcr = Self { bank, value: vec![0; bank.hasher().0.output_size()].into() };
        for (name, _) in MEASURED.iter().filter(|(_, since)| major >= *since) {
            let Some(content) = find(name).filter(|content| !content.borrow().is_empty()) else {
                continue;
            };
            let mut hasher = bank.hasher();
            content
                .borrow()
                .write_to(&mut hasher)
                .map_err(|error| unpredictable(&error.to_string()))?;
            pcr.extend(&bank.digest(&[name.as_bytes(), b"\0"]));
            pcr.extend(&hasher.0.finalize());
        }
        Ok(pcr)
    }

    /// The value after systemd has measured the phases of `path`, such as `enter-initrd:leave-initrd`.
    #[must_use]
    pub fn after(&self, path: &str) -> Self {
        let mut pcr = self.clone();
        for phase in path.split(':').filter(|phase| !phase.is_empty()) {
            pcr.extend(&self.bank.digest(&[phase.as_bytes()]));
        }
        pcr
    }

    /// The bank that the register is in.
    pub fn bank(&self) -> Bank {
        self.bank
    }

    /// The digest that the register holds.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    fn extend(&mut self, digest: &[u8]) {
        self.value = self.bank.digest(&[&self.value, digest]);
    }
}

/// The number of zeros that the loader adds to a section's contents. The stub measures them too.
fn zero_fill(section: &Section) -> u64 {
    let memory = section.memory();
    memory.end - memory.start - section.data().len() as u64
}

/// Makes the `.pcrsig` section, by which a TPM releases secrets to this UKI.
pub trait PcrSigner: std::fmt::Debug {
    /// The banks to sign for.
    fn banks(&self) -> &[Bank];

    /// Returns the section's contents, given the stub's PCR 11 in each of those banks.
    fn sign(&self, pcrs: &[Pcr]) -> io::Result<Vec<u8>>;
}
