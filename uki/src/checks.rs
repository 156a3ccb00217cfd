//! Finds the parts with which a UKI could not work as its maker means it to.

use std::fmt;

use crate::pe::Pe;
use crate::profiles::PROFILE_SECTION;
use crate::{Content, Error, kernel, systemd};

/// An x86 or Arm kernel drops what exceeds this (COMMAND_LINE_SIZE, less its NUL).
const MAX_CMDLINE_BYTES: usize = 2047;

/// The names and contents of the sections to add, in order.
pub(crate) type Sections<'a> = Vec<(&'a str, Content<'a>)>;

/// A property of a UKI that is allowed but rarely intended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Warning {
    /// The kernel is not a PE file.
    KernelNotEfi,
    /// No release was given, and the kernel shows none.
    NoUname,
    /// There is no `.cmdline` section.
    NoCmdline,
    /// The stub is too old to use the section of this name.
    StubIgnores(&'static str),
    /// The stub or the kernel will not take the command line as it is written, for this reason.
    Cmdline(&'static str),
    /// The stub is not systemd-stub, so it may not read the sections.
    UnknownStub,
    /// The stub is for a UKI, but there is no kernel.
    NoKernel,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::StubIgnores(name) => {
                return write!(f, "this stub is too old to use {name} sections");
            }
            Self::Cmdline(reason) => reason,
            Self::UnknownStub => "the stub is not systemd-stub, so it may not start the kernel",
            Self::NoKernel => {
                "the stub is for a UKI, but without a kernel the result is only an add-on"
            }
            Self::KernelNotEfi => "the kernel is not an EFI program, so the stub cannot start it",
            Self::NoUname => "the kernel does not show its release, so there is no .uname section",
            Self::NoCmdline => {
                "there is no .cmdline section, so the stub accepts an unsigned command line"
            }
        })
    }
}

/// Fails if a kernel is to go into a program that would never start it. `bytes` are those of `stub`.
pub(crate) fn stub_kind(
    stub: &Pe,
    bytes: &[u8],
    has_kernel: bool,
) -> Result<Option<Warning>, Error> {
    let name = match systemd::Program::of(stub) {
        Some(program) if program.name == "systemd-stub" => {
            return Ok((!has_kernel).then_some(Warning::NoKernel));
        }
        _ if !has_kernel => return Ok(None),
        Some(program) => program.name,
        None if stub.section(".vendor_cert").is_some() => "shim".into(),
        None if stub.section("mods").is_some() => "GRUB".into(),
        None if kernel::release(bytes).is_some() => "a kernel".into(),
        None => return Ok(Some(Warning::UnknownStub)),
    };
    Err(Error::Stub(format!(
        "it is {name}, which cannot start an embedded kernel; use systemd's linux*.efi.stub"
    )))
}

/// Checks that each of the `added` sections has a valid name that no other section has.
pub(crate) fn section_names(stub: &Pe, own: &[&str], added: &Sections) -> Result<(), Error> {
    for (index, (name, content)) in added.iter().enumerate() {
        let fault = if !(1..=8).contains(&name.len())
            || !name.bytes().all(|byte| byte.is_ascii_graphic())
        {
            "a name has 1 to 8 ASCII characters"
        } else if [PROFILE_SECTION, ".linux", ".sbat"].contains(name) {
            "it has an option of its own"
        } else if own.contains(name)
            || stub.section(name).is_some()
            || added[..index].iter().any(|(other, _)| other == name)
        {
            "there is one of that name already"
        } else if content.is_empty() {
            "it is empty"
        } else {
            continue;
        };
        return Err(Error::Section { name: (*name).into(), fault });
    }
    Ok(())
}

/// Checks the contents of a `.cmdline` section.
pub(crate) fn cmdline(section: &[u8]) -> Result<Option<Warning>, Error> {
    let (line, rest) =
        section.split_at(section.iter().position(|&byte| byte == 0).unwrap_or(section.len()));
    let fault = |fault| Err(Error::Section { name: ".cmdline".into(), fault });
    if line.is_empty() {
        return fault(
            "it starts with a NUL, at which some stubs hang; leave the command line out, or give it a word",
        );
    } else if !is_blank(rest) {
        return fault("the stub would drop all that follows its first NUL; save it as UTF-8 text");
    }
    let reason = match str::from_utf8(line) {
        _ if is_blank(line) => {
            "the command line is blank, at which some stubs hang; give it a word, such as ro"
        }
        Err(_) => "the command line is not UTF-8 text, so the stub drops a part of it",
        Ok(text) if text.starts_with('\u{feff}') => {
            "the command line starts with a byte order mark, which spoils its first argument"
        }
        Ok(text) if text.chars().any(|c| c.len_utf16() > 1) => {
            "the command line has characters beyond U+FFFF, which the stub drops"
        }
        Ok(text) if text.lines().any(|line| line.trim_start().starts_with('#')) => {
            "the command line has a line that starts with #; that is no comment, and reaches the kernel"
        }
        Ok(text) if text.trim().len() > MAX_CMDLINE_BYTES => {
            "the command line is longer than the 2047 bytes that a kernel takes"
        }
        Ok(_) => return Ok(None),
    };
    Ok(Some(Warning::Cmdline(reason)))
}

fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| *byte == b' ' || byte.is_ascii_control())
}
