//! The files that make up a finished image, and their names.

use std::path::{Path, PathBuf};

use anyhow::Result;

/// The longest name of an image. It leaves room in a file name for the longest suffix.
const MAX_NAME_BYTES: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    Disk,
    Uki,
    Certificate,
    ModuleCertificate,
    Variables,
    Lock,
    BillOfMaterials,
    ScanReport,
    ScanResults,
    Checksums,
    Log,
    ConsoleLog,
    RefusalLog,
}

/// Each part in the order of the enum, with the suffix that follows the image's name, and what it holds.
const PARTS: [(Part, &str, &str); 13] = [
    (Part::Disk, ".qcow2", "the disk"),
    (Part::Uki, ".efi", "the signed UKI"),
    (Part::Certificate, ".cer", "the certificate that it is signed with"),
    (Part::ModuleCertificate, ".modules.cer", "that of the kernel modules that were built"),
    (Part::Variables, ".vars.fd", "firmware variables with that certificate enrolled"),
    (Part::Lock, ".lock", "the packages, for --lock"),
    (Part::BillOfMaterials, ".spdx.json", "the bill of materials"),
    (Part::ScanReport, ".oscap.html", "OpenSCAP's report"),
    (Part::ScanResults, ".oscap.xml", "its results in XCCDF"),
    (Part::Checksums, "-CHECKSUM", "the digests of all these"),
    (Part::Log, ".log", "the full log"),
    (Part::ConsoleLog, ".console.log", "the console of the smoke test"),
    (Part::RefusalLog, ".console-refusal.log", "the console of the boot that shim refuses"),
];

impl Part {
    /// Returns the parts from `first` to `last`.
    pub(crate) fn between(first: Self, last: Self) -> impl DoubleEndedIterator<Item = Self> {
        PARTS[first as usize..=last as usize].iter().map(|(part, ..)| *part)
    }

    pub(crate) fn all() -> impl DoubleEndedIterator<Item = Self> {
        Self::between(Self::Disk, Self::RefusalLog)
    }

    pub(crate) fn is_log(self) -> bool {
        self >= Self::Log
    }

    pub(crate) fn suffix(self) -> &'static str {
        PARTS[self as usize].1
    }

    pub(crate) fn description(self) -> &'static str {
        PARTS[self as usize].2
    }
}

/// The paths of an image's files. They lie beside its disk, unless the user has named others.
#[derive(Clone)]
pub(crate) struct Files {
    pub(crate) disk: PathBuf,
    named: Vec<(Part, PathBuf)>,
}

impl Files {
    pub(crate) fn beside(disk: &Path) -> Self {
        Self { disk: disk.to_owned(), named: Vec::new() }
    }

    pub(crate) fn in_folder(folder: &Path, name: &str) -> Self {
        Self::beside(&folder.join(format!("{name}{}", Part::Disk.suffix())))
    }

    /// Takes `part` from `path`, if there is one.
    pub(crate) fn with(mut self, part: Part, path: Option<&Path>) -> Self {
        self.named.extend(path.map(|path| (part, path.to_owned())));
        self
    }

    pub(super) fn named(&self, part: Part) -> Option<&PathBuf> {
        self.named.iter().find(|(named, _)| *named == part).map(|(_, path)| path)
    }

    pub(crate) fn path(&self, part: Part) -> PathBuf {
        let mut beside = self.disk.with_extension("").into_os_string();
        beside.push(part.suffix());
        let given = if part == Part::Disk { Some(&self.disk) } else { self.named(part) };
        given.cloned().unwrap_or(beside.into())
    }

    /// Returns the path of `part`, if the user has named it or if it exists.
    pub(crate) fn find(&self, part: Part) -> Result<Option<PathBuf>> {
        let path = self.path(part);
        Ok((self.named(part).is_some() || fs_err::exists(&path)?).then_some(path))
    }
}

/// Checks the name of an image or a VM.
pub(crate) fn parse_name(text: &str) -> Result<String, String> {
    if text.is_empty() || text.starts_with(['.', '-']) || text.len() > MAX_NAME_BYTES {
        Err(format!("use 1 to {MAX_NAME_BYTES} bytes, and start with neither '.' nor '-'"))
    } else if text.contains(|c: char| c.is_control() || "/\\".contains(c)) {
        Err("it names files, so it can hold no slash or control character".into())
    } else {
        Ok(text.to_owned())
    }
}
