//! Reads and writes edk2's raw variable file: a firmware volume that starts with a store of authenticated variables.

use std::collections::HashSet;
use std::ops::Range;

use zerocopy::{FromBytes, IntoBytes};

use super::Guid;
use super::format::{ERASED, RecordHeader, StoreHeader, VolumeHeader};
use super::variable::Variable;
use crate::Error;

const QCOW2_MAGIC: &[u8] = b"QFI\xfb";

impl Variable {
    fn decode(record: &Record) -> Option<Self> {
        let (units, []) = record.name.strip_suffix(&[0, 0])?.as_chunks() else { return None };
        let units: Vec<_> = units.iter().copied().map(u16::from_le_bytes).collect();
        Some(Self {
            vendor: Guid::from_bytes(record.header.vendor),
            name: String::from_utf16(&units).ok()?,
            attributes: record.header.attributes.get(),
            data: record.data.into(),
            authentication: record.header.authentication,
            signer_digest: Vec::new(),
        })
    }

    fn encode(&self) -> Vec<u8> {
        let name: Vec<_> = self.name.encode_utf16().chain([0]).flat_map(u16::to_le_bytes).collect();
        let header = RecordHeader {
            start_id: RecordHeader::START_ID,
            state: RecordHeader::ADDED,
            reserved: 0,
            attributes: self.attributes.into(),
            authentication: self.authentication,
            name_size: (name.len() as u32).into(),
            data_size: (self.data.len() as u32).into(),
            vendor: self.vendor.to_bytes(),
        };
        let mut bytes = [header.as_bytes(), &name, &self.data].concat();
        bytes.resize(bytes.len().next_multiple_of(RecordHeader::ALIGNMENT), ERASED);
        bytes
    }
}

/// Replaces all the records in `space` by those of `variables`. On failure it is unchanged.
pub(super) fn write_records(space: &mut [u8], variables: &[Variable]) -> Result<(), Error> {
    let mut records: Vec<_> = variables.iter().flat_map(Variable::encode).collect();
    if records.len() > space.len() {
        return Err(Error::StoreFull(records.len() - space.len()));
    }
    records.resize(space.len(), ERASED);
    space.copy_from_slice(&records);
    Ok(())
}

/// Checks the headers of the volume and of the store, and returns the part of the file that holds records.
pub(super) fn find_records(file: &[u8]) -> Result<Range<usize>, &'static str> {
    let (volume_header, store) = split_volume(file)?;
    let header: StoreHeader = read_zero_padded(store);
    if Guid::from_bytes(header.signature) != StoreHeader::AUTHENTICATED {
        return Err("it is not in the authenticated format that Secure Boot firmware uses");
    }
    if header.format != StoreHeader::FORMATTED || header.state != StoreHeader::HEALTHY {
        return Err("it is not marked as formatted and healthy");
    }
    let store_size = header.size.get() as usize;
    let headers_end = volume_header.len() + size_of::<StoreHeader>();
    let start = headers_end.next_multiple_of(RecordHeader::ALIGNMENT);
    let end = volume_header.len() + store_size;
    if start > end || store_size > store.len() {
        return Err("its size does not fit its volume");
    }
    Ok(start..end)
}

/// Checks the firmware volume with which `file` starts, and returns its header and its contents.
fn split_volume(file: &[u8]) -> Result<(&[u8], &[u8]), &'static str> {
    const TRUNCATED: &str = "it is truncated";
    if file.starts_with(QCOW2_MAGIC) {
        return Err("it is in qcow2 format; convert it with `qemu-img convert -O raw`");
    }
    let header: VolumeHeader = read_zero_padded(file);
    if header.signature != VolumeHeader::SIGNATURE
        || Guid::from_bytes(header.file_system) != VolumeHeader::NV_DATA
    {
        return Err("it does not start with a volume of variables, as OVMF_VARS.fd does");
    }
    let length = usize::try_from(header.volume_length.get()).map_err(|_| TRUNCATED)?;
    if !(size_of::<VolumeHeader>()..=file.len()).contains(&length) {
        return Err(TRUNCATED);
    }
    let (header_bytes, contents) =
        file[..length].split_at_checked(header.header_length.get().into()).ok_or(TRUNCATED)?;
    let words = header_bytes.as_chunks().0.iter().copied().map(u16::from_le_bytes);
    if words.fold(0, u16::wrapping_add) != 0 {
        return Err("the checksum of its volume header is wrong");
    }
    Ok((header_bytes, contents))
}

/// Reads a header, with zeros for whatever `bytes` lacks. The checks of its fields can then tell a file of another
/// kind from a truncated store.
fn read_zero_padded<T: FromBytes + IntoBytes>(bytes: &[u8]) -> T {
    let mut header = T::new_zeroed();
    let length = bytes.len().min(size_of::<T>());
    header.as_mut_bytes()[..length].copy_from_slice(&bytes[..length]);
    header
}

/// Reads the variables in force from the records between `offset` and the end of `store`.
pub(super) fn read_records(store: &[u8], mut offset: usize) -> Result<Vec<Variable>, Error> {
    let damaged = |offset| Error::Store(format!("the variable at offset {offset:#x} is damaged"));
    let rest = |offset| store.get(offset..).unwrap_or_default();
    let (mut complete, mut in_transition) = (Vec::new(), Vec::new());
    while rest(offset).starts_with(&RecordHeader::START_ID) {
        let record = Record::parse(rest(offset)).ok_or_else(|| damaged(offset))?;
        let decode = || Variable::decode(&record).ok_or_else(|| damaged(offset));
        match record.header.state {
            RecordHeader::ADDED => complete.push(decode()?),
            RecordHeader::IN_TRANSITION => in_transition.push(decode()?),
            _ => {}
        }
        offset = (offset + record.size()).next_multiple_of(RecordHeader::ALIGNMENT);
    }
    // If the free space is not blank, it may hold variables behind a damaged one, and rewriting would lose them.
    let is_filled_with = |blank: u8| rest(offset).iter().all(|&byte| byte == blank);
    if !is_filled_with(ERASED) && !is_filled_with(0) {
        return Err(damaged(offset));
    }
    // The first complete record of a name counts. Without one, a record that was being replaced still does.
    let mut seen = HashSet::new();
    let variables = complete.into_iter().chain(in_transition);
    Ok(variables.filter(|variable| seen.insert((variable.vendor, variable.name.clone()))).collect())
}

/// The stored form of a variable, which may be deleted or half-written.
struct Record<'a> {
    header: &'a RecordHeader,
    name: &'a [u8],
    data: &'a [u8],
}

impl<'a> Record<'a> {
    /// Reads the record with which `bytes` starts, unless it runs past their end.
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (header, rest) = RecordHeader::ref_from_prefix(bytes).ok()?;
        // The machine stopped while it wrote this header, so firmware ignores its sizes and skips the header alone.
        if header.state == ERASED {
            return Some(Self { header, name: &[], data: &[] });
        }
        let (name, rest) = rest.split_at_checked(header.name_size.get() as usize)?;
        let data = rest.get(..header.data_size.get() as usize)?;
        Some(Self { header, name, data })
    }

    fn size(&self) -> usize {
        size_of::<RecordHeader>() + self.name.len() + self.data.len()
    }
}
