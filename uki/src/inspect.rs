//! Describes the sections of a finished UKI.

use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::Error;
use crate::pe::{Pe, Section};

/// The sections of UAPI.5 that hold text.
const TEXT: [&str; 7] =
    [".osrel", ".cmdline", ".uname", ".sbat", ".pcrsig", ".pcrpkey", ".profile"];
/// The sections that a compiler makes for a stub.
const OF_THE_STUB: [&str; 11] = [
    ".text", ".rodata", ".data", ".bss", ".got", ".reloc", ".rela", ".dynamic", ".dynsym",
    ".dynstr", ".sdmagic",
];

/// A description of a UKI and its sections.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The processor that the UKI is for, such as `x86_64`.
    pub architecture: String,
    /// Whether the UKI says that it runs with non-executable data.
    pub nx_compatible: bool,
    /// The UKI's sections in the file's order. The stub's own code and data are left out.
    pub sections: Vec<SectionSummary>,
}

/// One section of a UKI.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SectionSummary {
    /// The section's name, with its leading dot.
    pub name: String,
    /// The length of the contents in bytes.
    pub size: usize,
    /// The digest of the contents, in hexadecimal.
    pub sha256: String,
    /// The contents of a text section, without trailing NULs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
}

/// Describes a UKI, or any other EFI program.
pub fn inspect(file: &[u8]) -> Result<Inspection, Error> {
    let pe = Pe::parse(file)?;
    // Sections that share their bytes could make a small file cost gigabytes to describe.
    if pe.sections().iter().map(|section| section.data().len()).sum::<usize>() > file.len() {
        return Err(Error::Damaged("sections overlap".into()));
    }
    Ok(Inspection {
        architecture: pe.headers().machine().to_string(),
        nx_compatible: pe.headers().nx_compatible(),
        sections: pe.sections().iter().filter_map(summarize).collect(),
    })
}

fn summarize(section: &Section) -> Option<SectionSummary> {
    let (name, data) = (section.name(), section.data());
    let is_text = TEXT.contains(&&*name);
    (!OF_THE_STUB.contains(&&*name)).then(|| SectionSummary {
        name: name.into(),
        size: data.len(),
        sha256: hex::encode(Sha256::digest(data)),
        text: is_text.then(|| String::from_utf8_lossy(data).trim_end_matches('\0').into()),
    })
}
