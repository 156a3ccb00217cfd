//! Reads the modules, the prefix and the first commands that a GRUB binary has built in (include/grub/kernel.h).

use ksbake_uki::pe::Pe;
use zerocopy::FromBytes;
use zerocopy::little_endian::{U32, U64};

use crate::audit::sbat;
use crate::formats::text::contains;
use crate::formats::text::until_nul;

const MAGIC: [u8; 4] = *b"mimg";
/// Types of the objects in the section `mods`.
const MODULE: u32 = 0;
const CONFIG: u32 = 2;
const PREFIX: u32 = 3;
const GPG_KEY: u32 = 4;

/// The start of the section `mods` in a 64-bit GRUB.
#[derive(FromBytes)]
#[repr(C)]
struct Directory {
    magic: [u8; 4],
    _padding: U32,
    offset: U64,
    size: U64,
}

#[derive(FromBytes)]
#[repr(C)]
struct ObjectHeader {
    kind: U32,
    /// The size of the object, including this header.
    size: U32,
}

#[derive(Default)]
pub(in crate::audit) struct Image {
    pub(in crate::audit) version: String,
    /// The folder of `grub.cfg`. It is `None` if the binary's objects cannot be read.
    pub(super) prefix: Option<String>,
    pub(super) first_commands: String,
    /// Whether GRUB looks for `grub.cfg` beside itself before it looks in its prefix.
    pub(super) looks_beside_itself: bool,
    pub(super) has_blscfg: bool,
    /// Whether GRUB starts a kernel without the firmware's loader, as those of the distributions do.
    pub(super) has_own_loader: bool,
    /// Whether GRUB has a key with which it checks GPG signatures on the files that it reads.
    pub(super) has_gpg_key: bool,
    /// Whether this is the GRUB of Fedora or Enterprise Linux, which finds and sorts entries in its own way.
    pub(super) is_red_hat: bool,
}

impl Image {
    /// Returns `None` if `pe` is another program.
    pub(in crate::audit) fn of(pe: &Pe) -> Option<Self> {
        let section = pe
            .section("mods")
            .map(|section| section.data())
            .filter(|data| data.starts_with(&MAGIC));
        let version =
            sbat::version_of(pe, "grub").or(section.map(|_| "without SBAT data".into()))?;
        let mut image = Self { version, ..Self::default() };
        let mut has_upstream_entries = false;
        for (kind, body) in section.and_then(objects).unwrap_or_default() {
            match kind {
                MODULE => {
                    image.looks_beside_itself |= contains(body, b"fw_path\0");
                    image.has_blscfg |= contains(body, b"blscfg\0");
                    image.has_own_loader |=
                        contains(body, b"peimage\0") || contains(body, b"linuxefi\0");
                    has_upstream_entries |= contains(body, b"blsuki\0");
                }
                CONFIG => image.first_commands = until_nul(body),
                PREFIX => image.prefix = Some(until_nul(body)),
                GPG_KEY => image.has_gpg_key = true,
                _ => {}
            }
        }
        image.is_red_hat = sbat::version_of(pe, "grub.rh").is_some()
            || (image.has_blscfg && !has_upstream_entries);
        image.has_own_loader |= image.is_red_hat;
        Some(image)
    }
}

/// The type and the contents of each object.
fn objects(section: &[u8]) -> Option<Vec<(u32, &[u8])>> {
    let (directory, _) =
        Directory::read_from_prefix(section).ok().filter(|(found, _)| found.magic == MAGIC)?;
    let mut rest = section.get(directory.offset.get() as usize..directory.size.get() as usize)?;
    let mut objects = Vec::new();
    while let Ok((header, _)) = ObjectHeader::read_from_prefix(rest) {
        let (object, later) = rest.split_at_checked(header.size.get() as usize)?;
        objects.push((header.kind.get(), object.get(size_of::<ObjectHeader>()..)?));
        rest = later;
    }
    Some(objects)
}
