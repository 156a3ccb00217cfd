//! Reads and writes the entries of the certificate table that ends a signed program.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::Error;

/// Each entry starts at a multiple of this.
const ALIGNMENT: usize = 8;
const REVISION: u16 = 0x0200;
/// WIN_CERT_TYPE_PKCS_SIGNED_DATA, the kind of entry that holds an Authenticode signature.
const PKCS_SIGNED_DATA: u16 = 2;
/// The entries are limited because each is checked against every trusted certificate.
const MAX_ENTRIES: usize = 64;

/// WIN_CERTIFICATE (UEFI 2.10, 32.2.4), the header of an entry.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct EntryHeader {
    /// The length of the entry, including this header.
    length: U32,
    revision: U16,
    kind: U16,
}

/// The zeros that bring `len` to the alignment of entries.
pub(super) fn padding(len: usize) -> &'static [u8] {
    &[0; ALIGNMENT][..len.next_multiple_of(ALIGNMENT) - len]
}

/// Encodes the entry for a signature. Padding follows it, which its length leaves out.
pub(super) fn entry(signed_data: &[u8]) -> Vec<u8> {
    let padding = padding(signed_data.len());
    let length = size_of::<EntryHeader>() + signed_data.len();
    let header = EntryHeader {
        length: (length as u32).into(),
        revision: REVISION.into(),
        kind: PKCS_SIGNED_DATA.into(),
    };
    [header.as_bytes(), signed_data, padding].concat()
}

/// Returns the SignedData of each entry, or `None` for an entry of another kind.
pub(super) fn entries(table: &[u8]) -> Result<Vec<Option<&[u8]>>, Error> {
    Ok(split(table)?.into_iter().map(|(_, signed_data)| signed_data).collect())
}

/// The bytes of an entry, and its SignedData if it has one.
type Entry<'a> = (&'a [u8], Option<&'a [u8]>);

pub(super) fn split(mut table: &[u8]) -> Result<Vec<Entry<'_>>, Error> {
    let mut entries = Vec::new();
    while !table.is_empty() {
        if entries.len() == MAX_ENTRIES {
            return Err(Error::CertificateTable("it has more than 64 entries"));
        }
        let (header, _) = EntryHeader::read_from_prefix(table)
            .map_err(|_| Error::CertificateTable("it ends inside an entry's header"))?;
        let length = header.length.get() as usize;
        let data = table.get(size_of::<EntryHeader>()..length).filter(|data| !data.is_empty());
        let data = data.ok_or(Error::CertificateTable("an entry has an impossible length"))?;
        entries.push((&table[..length], (header.kind == PKCS_SIGNED_DATA).then_some(data)));
        table = table.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
    }
    Ok(entries)
}
