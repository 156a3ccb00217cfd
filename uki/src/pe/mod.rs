//! Reads PE files, the format of EFI programs. Quoted names are headings of Microsoft's "PE Format".
//!
//! goblin decodes the headers, and [`Pe::parse`] checks once that every offset in them lies within the file.
//! Imports, resources and debug data are never read, so damage to them does not make a file unreadable. That rules
//! out goblin's `PE::parse`, and with it `authenticode_ranges`.

pub(crate) mod append;
mod headers;

use std::borrow::Cow;
use std::ops::Range;

use goblin::pe::section_table::{SIZEOF_SECTION_TABLE, SectionTable};
use goblin::pe::symbol::COFF_SYMBOL_SIZE;

pub use self::headers::Headers;
use crate::Error;
pub use crate::machine::Machine;

/// The length of the name with which each header of the "Section Table" starts.
const SECTION_NAME_SIZE: usize = 8;

/// One section of a PE file.
#[derive(Clone, Debug)]
pub struct Section<'a> {
    name: &'a [u8],
    address: u32,
    virtual_size: u32,
    flags: u32,
    offset: usize,
    /// The contents as the file stores them, with their padding.
    raw: &'a [u8],
}

impl<'a> Section<'a> {
    /// Returns the section with as much of its contents as `file` has, and whether that is all of them.
    fn parse(header: &'a [u8; SIZEOF_SECTION_TABLE], file: &'a [u8]) -> Option<(Self, bool)> {
        // goblin refuses a name that starts with a slash but is no offset into the string table. Firmware accepts
        // any name, so goblin gets the header without it.
        let mut nameless = *header;
        nameless[..SECTION_NAME_SIZE].fill(0);
        let fields = SectionTable::parse(&nameless, &mut 0, 0).ok()?;

        let offset = fields.pointer_to_raw_data as usize;
        let (rest, size) =
            (file.get(offset..).unwrap_or_default(), fields.size_of_raw_data as usize);
        let raw = rest.get(..size).unwrap_or(rest);
        let section = Self {
            name: header[..SECTION_NAME_SIZE].split(|&byte| byte == 0).next()?,
            address: fields.virtual_address,
            virtual_size: fields.virtual_size,
            flags: fields.characteristics,
            offset,
            raw,
        };
        Some((section, raw.len() == size))
    }

    /// The section's name, such as `.linux`.
    pub fn name(&self) -> Cow<'a, str> {
        String::from_utf8_lossy(self.name)
    }

    /// The section's place in memory, relative to the start of the image. If [`data`](Self::data) is shorter, the
    /// loader fills the rest with zeros.
    pub fn memory(&self) -> Range<u64> {
        self.address.into()..u64::from(self.address) + u64::from(self.virtual_size)
    }

    /// The offset in the file at which the section's contents start.
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// The section's contents, without the file's padding.
    pub fn data(&self) -> &'a [u8] {
        self.raw.get(..self.virtual_size as usize).unwrap_or(self.raw)
    }
}

/// A PE file.
#[derive(Clone, Debug)]
pub struct Pe<'a> {
    bytes: &'a [u8],
    headers: Headers<'a>,
    sections: Vec<Section<'a>>,
}

impl<'a> Pe<'a> {
    /// Reads a whole file. Its headers, sections and certificate table must lie within `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let pe = Self::read(bytes, false)?;
        if pe.headers.certificate_table().is_some_and(|table| table.end > bytes.len()) {
            return Err(damaged("the certificate table runs past the end"));
        }
        Ok(pe)
    }

    /// Reads a file that may have been cut short after its headers, as a boot loader does to list it. Each section
    /// holds what is left of it.
    pub fn parse_truncated(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::read(bytes, true)
    }

    fn read(bytes: &'a [u8], may_be_truncated: bool) -> Result<Self, Error> {
        let headers = Headers::parse(bytes)?;
        let mut sections = Vec::new();
        for (number, header) in (1..).zip(headers.section_headers()) {
            let (section, _) = Section::parse(header, bytes)
                .filter(|(_, is_whole)| *is_whole || may_be_truncated)
                .ok_or_else(|| Error::Damaged(format!("section {number} runs past the end")))?;
            sections.push(section);
        }
        Ok(Self { bytes, headers, sections })
    }

    /// The file's headers.
    pub fn headers(&self) -> &Headers<'a> {
        &self.headers
    }

    /// The sections, in the order of the section table.
    pub fn sections(&self) -> &[Section<'a>] {
        &self.sections
    }

    /// The first section of this name, which may be a long one such as shim's `.vendor_cert`.
    pub fn section(&self, name: &str) -> Option<&Section<'a>> {
        let name = name.as_bytes();
        let has_long_name = |section: &Section| {
            let rest = self.string_table_at(section).and_then(|strings| strings.strip_prefix(name));
            rest.is_some_and(|rest| rest.starts_with(b"\0"))
        };
        self.sections.iter().find(|section| section.name == name || has_long_name(section))
    }

    /// The bytes from a section's long name onwards. A short name such as `/26` is an offset into the "COFF String
    /// Table", which follows the symbols.
    fn string_table_at(&self, section: &Section) -> Option<&'a [u8]> {
        let offset: usize = section.name().strip_prefix('/')?.parse().ok()?;
        let coff = &self.headers.fields.coff;
        let symbols_size = coff.number_of_symbol_table as usize * COFF_SYMBOL_SIZE;
        self.bytes.get(coff.pointer_to_symbol_table as usize + symbols_size + offset..)
    }

    /// Splits the file into the program and the certificate table. The table of an unsigned file is empty.
    pub fn split_certificates(&self) -> Result<(&'a [u8], &'a [u8]), Error> {
        let end = self.bytes.len();
        let table = self.headers.certificate_table().unwrap_or(end..end);
        if table.end != end {
            return Err(damaged("data follows the certificate table, which shim refuses"));
        }
        Ok(self.bytes.split_at(table.start))
    }

    /// The bytes that an Authenticode digest covers, in order, as firmware and shim take them.
    pub fn signed_parts(&self) -> Result<Vec<&'a [u8]>, Error> {
        let (program, _) = self.split_certificates()?;
        let mut sections: Vec<_> =
            self.sections.iter().filter(|section| !section.raw.is_empty()).collect();
        sections.sort_by_key(|section| section.offset);
        let mut parts = self.headers.signed_parts();
        let mut covered = self.headers.size();
        for section in sections {
            covered += section.raw.len();
            if covered.max(section.offset + section.raw.len()) > program.len() {
                return Err(damaged("sections overlap each other or the certificate table"));
            }
            parts.push(section.raw);
        }
        // Authenticode resumes at the number of bytes covered so far. If the file has gaps, that offset is before
        // the end of the last section.
        let rest = program.get(covered..);
        parts.push(rest.ok_or_else(|| damaged("the certificate table overlaps the headers"))?);
        Ok(parts)
    }
}

fn damaged(fault: &str) -> Error {
    Error::Damaged(fault.into())
}
