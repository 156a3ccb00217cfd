//! Reads and writes EFI signature lists (UEFI 2.10, 32.4.1), the contents of variables such as db, dbx and MokList.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{Guid, GuidBytes};
use crate::{Certificate, Error};

/// EFI_SIGNATURE_LIST. Its entries follow it, each an EFI_SIGNATURE_DATA: the owner's GUID and then the data.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct ListHeader {
    start: ListStart,
    /// The size of a further header, which some kinds of list have before their entries.
    extra_header_size: U32,
    entry_size: U32,
}

/// The first fields of a [`ListHeader`], which are enough to find the end of the list.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct ListStart {
    kind: GuidBytes,
    /// The size of the list, including its headers.
    list_size: U32,
}

/// One certificate or digest of a list.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The kind of `data`, such as [`Entry::X509`].
    pub kind: Guid,
    /// The party that added the entry. It has no effect on trust.
    pub owner: Guid,
    /// The certificate or digest.
    pub data: Vec<u8>,
    /// Whether the entry is the first of its list. shim reads no other certificates.
    pub first: bool,
}

impl Entry {
    /// The kind of a certificate in DER form.
    pub const X509: Guid = Guid::from_u128(0xa5c059a1_94e4_4aa7_87b5_ab155c2bf072);
    /// The kind of a program's Authenticode digest in SHA-256.
    pub const SHA256: Guid = Guid::from_u128(0xc1c41626_504c_4092_aca9_41f936934328);
    /// The kind of a program's Authenticode digest in SHA-1.
    pub const SHA1: Guid = Guid::from_u128(0x826ca512_cf10_4ac9_b187_be01496631bd);
    /// The kind of a [`Certificate::tbs_sha256`], followed by the time of revocation.
    pub const X509_SHA256: Guid = Guid::from_u128(0x3bd2a492_96c0_4079_b420_fcf98ef103ed);

    /// Makes the entry for a program's Authenticode digest.
    pub fn digest(owner: Guid, digest: &[u8; 32]) -> Self {
        Self { kind: Self::SHA256, owner, data: digest.into(), first: true }
    }

    /// Makes the entry for a certificate.
    pub fn certificate(owner: Guid, certificate: &Certificate) -> Self {
        Self { kind: Self::X509, owner, data: certificate.der().into(), first: true }
    }

    /// Encodes a list of this entry alone, as shim reads only the first certificate of a list.
    pub fn to_list(&self) -> Vec<u8> {
        let entry_size = size_of::<GuidBytes>() + self.data.len();
        let list_size = size_of::<ListHeader>() + entry_size;
        let header = ListHeader {
            start: ListStart { kind: self.kind.to_bytes(), list_size: (list_size as u32).into() },
            extra_header_size: U32::ZERO,
            entry_size: (entry_size as u32).into(),
        };
        [header.as_bytes(), &self.owner.to_bytes(), &self.data].concat()
    }
}

/// Reads the entries of any number of lists that follow each other.
pub fn parse(mut lists: &[u8]) -> Result<Vec<Entry>, Error> {
    let mut entries = Vec::new();
    while !lists.is_empty() {
        let (list, rest) =
            split_first_list(lists).ok_or(Error::SignatureList("a list runs past the end"))?;
        entries
            .extend(parse_list(list).ok_or(Error::SignatureList("a list's sizes do not add up"))?);
        lists = rest;
    }
    Ok(entries)
}

fn split_first_list(lists: &[u8]) -> Option<(&[u8], &[u8])> {
    let (start, _) = ListStart::read_from_prefix(lists).ok()?;
    lists.split_at_checked(start.list_size.get() as usize)
}

fn parse_list(list: &[u8]) -> Option<Vec<Entry>> {
    let (header, rest) = ListHeader::read_from_prefix(list).ok()?;
    let body = rest.get(header.extra_header_size.get() as usize..)?;
    let entry_size = header.entry_size.get() as usize;
    if entry_size < size_of::<GuidBytes>() || !body.len().is_multiple_of(entry_size) {
        return None;
    }
    let mut entries = Vec::new();
    for entry in body.chunks(entry_size) {
        let (owner, data) = entry.split_first_chunk()?;
        entries.push(Entry {
            kind: Guid::from_bytes(header.start.kind),
            owner: Guid::from_bytes(*owner),
            data: data.into(),
            first: entries.is_empty(),
        });
    }
    Some(entries)
}
