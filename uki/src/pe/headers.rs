//! Reads and rewrites the headers of a PE file, which can be hashed before the rest of the file exists.
//!
//! The headers are read one struct at a time. goblin's `Header::parse` would refuse a file because of parts that
//! do not matter here, such as a damaged Rich header or a seventeenth data directory.

use std::ops::Range;

use goblin::pe::data_directories::{DataDirectory, SIZEOF_DATA_DIRECTORY};
use goblin::pe::dll_characteristic::IMAGE_DLLCHARACTERISTICS_NX_COMPAT;
use goblin::pe::header::{CoffHeader, DosHeader, SIZEOF_PE_MAGIC};
use goblin::pe::optional_header::{
    MAGIC_32, MAGIC_64, OFFSET_WINDOWS_FIELDS_64_CHECKSUM, SIZEOF_STANDARD_FIELDS_64,
    StandardFields, StandardFields32, StandardFields64, WindowsFields, WindowsFields32,
};
use goblin::pe::section_table::SIZEOF_SECTION_TABLE;
use goblin::pe::subsystem::IMAGE_SUBSYSTEM_EFI_APPLICATION;
use scroll::{LE, Pread, Pwrite};

use super::{Machine, damaged};
use crate::Error;

/// The offset of the checksum in the optional header. It is the same in PE32 and PE32+.
const CHECKSUM_OFFSET: usize = SIZEOF_STANDARD_FIELDS_64 + OFFSET_WINDOWS_FIELDS_64_CHECKSUM;
/// The index of the certificate table among the "Optional Header Data Directories".
const CERTIFICATE_DIRECTORY: usize = 4;

/// The headers of a PE file: everything before the first section's data.
#[derive(Clone, Debug)]
pub struct Headers<'a> {
    bytes: &'a [u8],
    offsets: Offsets,
    pub(super) fields: Fields,
}

/// The places in the file where the parts of the headers start.
#[derive(Clone, Copy, Debug)]
struct Offsets {
    coff: usize,
    checksum: usize,
    /// A file with fewer than five data directories has no entry for a certificate table.
    certificate_entry: Option<usize>,
    section_table: usize,
}

/// The decoded fields of the headers. A changed copy can be passed to [`Headers::rewrite`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Fields {
    /// The "COFF File Header".
    pub(super) coff: CoffHeader,
    /// The "Optional Header Standard Fields".
    pub(super) standard: StandardFields,
    /// The "Optional Header Windows-Specific Fields".
    pub(super) windows: WindowsFields,
    /// The data directory of the certificate table. Unlike the others, it holds an offset in the file.
    pub(super) certificates: DataDirectory,
}

impl<'a> Headers<'a> {
    pub(super) fn parse(file: &'a [u8]) -> Result<Self, Error> {
        let dos = DosHeader::parse(file).map_err(|_| Error::NotPe)?;
        let coff_start = dos.pe_pointer as usize + SIZEOF_PE_MAGIC;
        let mut offset = coff_start;
        let coff = CoffHeader::parse(file, &mut offset).map_err(truncated)?;
        let optional_start = offset;
        let (standard, windows) = read_optional_header(file, &mut offset)?;

        let directory_start = |index: usize| offset + index * SIZEOF_DATA_DIRECTORY;
        let directory_count = windows.number_of_rva_and_sizes as usize;
        let section_table = optional_start + usize::from(coff.size_of_optional_header);
        if directory_start(directory_count) > section_table {
            return Err(damaged("the data directories run past the optional header"));
        }
        let bytes: &[u8] =
            file.pread_with(0, windows.size_of_headers as usize).map_err(truncated)?;
        if section_table + usize::from(coff.number_of_sections) * SIZEOF_SECTION_TABLE > bytes.len()
        {
            return Err(damaged("the section table runs past the headers"));
        }

        let certificate_entry = (directory_count > CERTIFICATE_DIRECTORY)
            .then(|| directory_start(CERTIFICATE_DIRECTORY));
        let certificates = match certificate_entry {
            Some(entry) => bytes.pread_with(entry, LE).map_err(truncated)?,
            None => DataDirectory::default(),
        };
        let checksum = optional_start + CHECKSUM_OFFSET;
        Ok(Self {
            bytes,
            offsets: Offsets { coff: coff_start, checksum, certificate_entry, section_table },
            fields: Fields { coff, standard, windows, certificates },
        })
    }

    /// The processor that the program is for.
    pub fn machine(&self) -> Machine {
        Machine(self.fields.coff.machine)
    }

    /// Whether the program says that it runs with non-executable data.
    pub fn nx_compatible(&self) -> bool {
        self.fields.windows.dll_characteristics & IMAGE_DLLCHARACTERISTICS_NX_COMPAT != 0
    }

    /// Whether the program is an EFI application. Firmware boots no other kind, such as a driver.
    pub fn is_application(&self) -> bool {
        self.fields.windows.subsystem == IMAGE_SUBSYSTEM_EFI_APPLICATION
    }

    /// The number of bytes that the headers take in the file.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The parts of the headers that an Authenticode digest covers. They leave out the two fields that signing
    /// changes: the checksum and the entry for the certificate table.
    pub fn signed_parts(&self) -> Vec<&'a [u8]> {
        let before_checksum = &self.bytes[..self.offsets.checksum];
        let checksum_end = self.offsets.checksum + size_of::<u32>();
        match self.offsets.certificate_entry {
            Some(entry) => vec![
                before_checksum,
                &self.bytes[checksum_end..entry],
                &self.bytes[entry + SIZEOF_DATA_DIRECTORY..],
            ],
            None => vec![before_checksum, &self.bytes[checksum_end..]],
        }
    }

    /// Returns a copy of the headers that points to a certificate table at this place in the file.
    ///
    /// The copy's checksum is zero, as EFI ignores it.
    pub fn with_certificate_table(&self, table: Range<u64>) -> Result<Vec<u8>, Error> {
        if self.offsets.certificate_entry.is_none() {
            return Err(damaged("the headers have no entry for a certificate table"));
        }
        let (start, end) = (to_u32(table.start)?, to_u32(table.end)?);
        let mut fields = self.fields;
        fields.windows.check_sum = 0;
        fields.certificates =
            DataDirectory { virtual_address: start, size: end.saturating_sub(start) };
        self.rewrite(&fields)
    }

    /// The place of the certificate table in the file, if the file has one.
    pub fn certificate_table(&self) -> Option<Range<usize>> {
        let DataDirectory { virtual_address: start, size } = self.fields.certificates;
        (size > 0).then(|| start as usize..start as usize + size as usize)
    }

    pub(super) fn section_table_offset(&self) -> usize {
        self.offsets.section_table
    }

    pub(super) fn section_headers(&self) -> &'a [[u8; SIZEOF_SECTION_TABLE]] {
        let (headers, _) = self.bytes[self.offsets.section_table..].as_chunks();
        &headers[..self.fields.coff.number_of_sections.into()]
    }

    /// Returns a copy of the headers in which `fields` replace the old ones. All other bytes are kept.
    pub(super) fn rewrite(&self, fields: &Fields) -> Result<Vec<u8>, Error> {
        let mut bytes = self.bytes.to_vec();
        fields.write(&mut bytes, &self.offsets).map_err(truncated)?;
        Ok(bytes)
    }
}

impl Fields {
    fn write(&self, bytes: &mut [u8], offsets: &Offsets) -> goblin::error::Result<()> {
        let mut offset = offsets.coff;
        bytes.gwrite_with(self.coff, &mut offset, LE)?;
        if self.standard.magic == MAGIC_32 {
            bytes.gwrite_with(StandardFields32::from(self.standard), &mut offset, LE)?;
            bytes.gwrite_with(WindowsFields32::try_from(self.windows)?, &mut offset, LE)?;
        } else {
            bytes.gwrite_with(StandardFields64::from(self.standard), &mut offset, LE)?;
            bytes.gwrite_with(self.windows, &mut offset, LE)?;
        }
        if let Some(entry) = offsets.certificate_entry {
            bytes.pwrite_with(self.certificates, entry, LE)?;
        }
        Ok(())
    }
}

/// Reads the optional header, and leaves `offset` at its data directories.
fn read_optional_header(
    file: &[u8],
    offset: &mut usize,
) -> Result<(StandardFields, WindowsFields), Error> {
    match file.pread_with(*offset, LE).map_err(truncated)? {
        MAGIC_32 => {
            let standard: StandardFields32 = file.gread_with(offset, LE).map_err(truncated)?;
            let windows: WindowsFields32 = file.gread_with(offset, LE).map_err(truncated)?;
            Ok((standard.into(), windows.into()))
        }
        MAGIC_64 => {
            let standard: StandardFields64 = file.gread_with(offset, LE).map_err(truncated)?;
            Ok((standard.into(), file.gread_with(offset, LE).map_err(truncated)?))
        }
        _ => Err(damaged("the optional header is neither PE32 nor PE32+")),
    }
}

/// Reading or writing a struct of integers fails only where the bytes end, so the cause adds nothing.
pub(super) fn truncated<E>(_cause: E) -> Error {
    damaged("the headers run past the end")
}

/// Converts a size or offset for its 32-bit field.
pub(super) fn to_u32(value: u64) -> Result<u32, Error> {
    value.try_into().map_err(|_| Error::TooLarge)
}
