//! Adds sections to a stub.
//!
//! The stub's sections keep their addresses, but the file is laid out afresh. The headers grow as needed, and
//! gaps, symbol tables and signatures are dropped, so the result has no byte that a signature would miss.

use std::io::{self, Write};
use std::ops::RangeInclusive;

use goblin::pe::data_directories::DataDirectory;
use goblin::pe::dll_characteristic::IMAGE_DLLCHARACTERISTICS_NX_COMPAT;
use goblin::pe::section_table::{
    IMAGE_SCN_CNT_CODE, IMAGE_SCN_CNT_INITIALIZED_DATA, IMAGE_SCN_MEM_READ, SIZEOF_SECTION_TABLE,
    SectionTable,
};
use scroll::{LE, Pwrite};

use super::headers::{Fields, to_u32, truncated};
use super::{Headers, Pe, Section};
use crate::profiles::PROFILE_SECTION;
use crate::{Content, Error};

/// The usable values of FileAlignment. The format allows no more than 64 KiB, and a certificate table must start at
/// a multiple of 8.
const FILE_ALIGNMENTS: RangeInclusive<u64> = 8..=0x10000;

/// A PE file that is laid out but not yet written: headers, then sections without gaps, and no signature.
#[derive(Debug)]
pub struct Image<'a> {
    headers: Vec<u8>,
    body: Content<'a>,
}

impl Image<'_> {
    /// The headers, with which the file starts.
    pub fn headers(&self) -> Result<Headers<'_>, Error> {
        Headers::parse(&self.headers)
    }

    /// The length of the file, which is a multiple of 8.
    pub fn size(&self) -> u64 {
        self.headers.len() as u64 + self.body.len()
    }

    /// Writes the whole file.
    pub fn write_to(&self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.headers)?;
        self.write_body_to(out)
    }

    /// Writes what follows the headers.
    pub fn write_body_to(&self, out: &mut dyn Write) -> io::Result<()> {
        self.body.write_to(out)
    }
}

/// A section with its place in memory.
struct Placed<'a> {
    name: &'a [u8],
    address: u64,
    virtual_size: u64,
    flags: u32,
    content: Content<'a>,
}

impl<'a> Placed<'a> {
    fn from_stub(section: &Section<'a>) -> Self {
        Self {
            name: section.name,
            address: section.address.into(),
            virtual_size: section.virtual_size.into(),
            flags: section.flags,
            content: section.raw.into(),
        }
    }

    /// The first address after the section.
    fn end(&self) -> u64 {
        self.address + self.virtual_size
    }

    /// Encodes the section's entry in the "Section Table", given the offset of its contents in the file.
    fn header(&self, offset: u64) -> Result<[u8; SIZEOF_SECTION_TABLE], Error> {
        let raw_size = self.content.len();
        let mut fields = SectionTable {
            virtual_size: to_u32(self.virtual_size)?,
            virtual_address: to_u32(self.address)?,
            size_of_raw_data: to_u32(raw_size)?,
            pointer_to_raw_data: if raw_size == 0 { 0 } else { to_u32(offset)? },
            characteristics: self.flags,
            ..SectionTable::default()
        };
        fields.name[..self.name.len()].copy_from_slice(self.name);
        let mut header = [0; SIZEOF_SECTION_TABLE];
        header.pwrite_with(&fields, 0, LE).map_err(truncated)?;
        Ok(header)
    }
}

/// The sections in memory, sorted by address.
struct Layout<'a> {
    sections: Vec<Placed<'a>>,
    alignment: u64,
    /// The first free address.
    end: u64,
}

impl<'a> Layout<'a> {
    fn of(stub: &Pe<'a>) -> Result<Self, Error> {
        let windows = &stub.headers.fields.windows;
        let alignment = u64::from(windows.file_alignment);
        if !alignment.is_power_of_two() || !FILE_ALIGNMENTS.contains(&alignment) {
            return Err(Error::Stub(format!("its file alignment is {alignment}")));
        }
        let alignment = u64::from(windows.section_alignment);
        if !alignment.is_power_of_two() {
            return Err(Error::Stub(format!("its section alignment is {alignment}")));
        }
        // A stub that cannot be hashed has overlapping sections or a misplaced certificate table.
        stub.signed_parts().map_err(|error| Error::Stub(error.to_string()))?;
        let mut sections: Vec<_> = stub.sections.iter().map(Placed::from_stub).collect();
        sections.sort_by_key(|section| section.address);
        if sections.windows(2).any(|pair| pair[0].end() > pair[1].address) {
            return Err(Error::Stub("its sections overlap in memory".into()));
        }
        let last = sections.last().ok_or_else(|| Error::Stub("it has no sections".into()))?;
        let end = last.end().max(windows.size_of_image.into()).next_multiple_of(alignment);
        Ok(Self { sections, alignment, end })
    }

    /// Adds a section after all others.
    fn push(&mut self, name: &'a str, content: Content<'a>) {
        self.place(name, content, self.end);
    }

    /// Adds a section and removes any others of that name. It takes the old section's address if it fits there.
    fn replace(&mut self, name: &'a str, content: Content<'a>) {
        let is_old = |section: &Placed| section.name == name.as_bytes();
        let old_address = self.sections.iter().find(|old| is_old(old)).map(|old| old.address);
        self.sections.retain(|section| !is_old(section));
        match old_address {
            Some(address) if self.has_room(address, content.len()) => {
                self.place(name, content, address);
            }
            _ => self.push(name, content),
        }
    }

    fn has_room(&self, address: u64, size: u64) -> bool {
        let next = self.sections.iter().find(|section| section.address >= address);
        address + size <= next.map_or(self.end, |next| next.address)
    }

    fn place(&mut self, name: &'a str, content: Content<'a>, address: u64) {
        // A kernel that only knows the EFI handover protocol runs in place, so its section is marked as code.
        let kind =
            if name == ".linux" { IMAGE_SCN_CNT_CODE } else { IMAGE_SCN_CNT_INITIALIZED_DATA };
        let section = Placed {
            name: name.as_bytes(),
            address,
            virtual_size: content.len(),
            flags: IMAGE_SCN_MEM_READ | kind,
            content,
        };
        self.end = self.end.max(section.end().next_multiple_of(self.alignment));
        self.sections.push(section);
        self.sections.sort_by_key(|section| section.address);
    }

    /// Turns the layout into a file. Its headers are the stub's, with `fields` and a new section table.
    fn into_image(self, stub: &Headers, mut fields: Fields) -> Result<Image<'a>, Error> {
        let file_alignment = u64::from(fields.windows.file_alignment);
        let table_end = stub.section_table_offset() + self.sections.len() * SIZEOF_SECTION_TABLE;
        let headers_size = (table_end as u64).next_multiple_of(file_alignment);
        let no_room = || {
            Error::Stub("there is no room for more section headers below its first section".into())
        };
        // The headers are loaded too, at address 0.
        if self.sections.iter().any(|section| section.address < headers_size) {
            return Err(no_room());
        }
        fields.coff.number_of_sections = self.sections.len().try_into().map_err(|_| no_room())?;

        let mut section_table = Vec::new();
        let mut body = Content::default();
        let mut data_size = 0;
        for mut section in self.sections {
            section.content.pad(file_alignment);
            if section.flags & IMAGE_SCN_CNT_INITIALIZED_DATA != 0 {
                data_size += section.content.len();
            }
            section_table.extend(section.header(headers_size + body.len())?);
            body.append(section.content);
        }
        // No field holds the file's length, but the offset of a later signature will.
        to_u32(headers_size + body.len())?;
        fields.standard.size_of_initialized_data = to_u32(data_size)?.into();
        fields.windows.size_of_image = to_u32(self.end)?;
        fields.windows.size_of_headers = to_u32(headers_size)?;

        let mut headers = stub.rewrite(&fields)?;
        headers.truncate(stub.section_table_offset());
        headers.extend(section_table);
        headers.resize(headers_size as usize, 0);
        Ok(Image { headers, body })
    }
}

/// Lays out `stub` with `sections` added in order. Unless `nx_compatible` is set, the stub's NX flag is cleared.
pub(crate) fn append<'a>(
    stub: &Pe<'a>,
    sections: Vec<(&'a str, Content<'a>)>,
    nx_compatible: bool,
) -> Result<Image<'a>, Error> {
    let mut layout = Layout::of(stub)?;
    // Profiles repeat the names of earlier sections, so nothing is replaced once the first profile has started.
    let mut in_profile = false;
    for (name, content) in sections {
        in_profile |= name == PROFILE_SECTION;
        if in_profile {
            layout.push(name, content);
        } else {
            layout.replace(name, content);
        }
    }
    layout.into_image(&stub.headers, inherited_fields(&stub.headers, nx_compatible))
}

/// Lays out `program` with `sections` in place of all that it has from `address` on.
pub(crate) fn replace_end<'a>(
    program: &Pe<'a>,
    address: u64,
    sections: Vec<(&'a str, Content<'a>)>,
) -> Result<Image<'a>, Error> {
    let mut layout = Layout::of(program)?;
    layout.sections.retain(|section| section.address < address);
    layout.end = address;
    sections.into_iter().for_each(|(name, content)| layout.push(name, content));
    layout.into_image(&program.headers, inherited_fields(&program.headers, true))
}

/// The fields of the stub's headers, without those that describe parts which the new file drops.
fn inherited_fields(stub: &Headers, nx_compatible: bool) -> Fields {
    let mut fields = stub.fields;
    fields.coff.pointer_to_symbol_table = 0;
    fields.coff.number_of_symbol_table = 0;
    fields.windows.check_sum = 0;
    fields.certificates = DataDirectory::default();
    if !nx_compatible {
        fields.windows.dll_characteristics &= !IMAGE_DLLCHARACTERISTICS_NX_COMPAT;
    }
    fields
}
