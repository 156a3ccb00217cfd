//! Walks and builds DER trees, for the few structures that OpenSSL's safe interface does not reach.
//!
//! Only the values on the way to the wanted one are decoded. The typed structs of `cms` and `x509-cert` decode
//! everything, so they refuse certificates that OpenSSL accepts, and they reorder the certificates of a signature.

use der::asn1::{AnyRef, ObjectIdentifier};
use der::{Decode, Encode, Reader, SliceReader, Tag, TagNumber};

/// The tag `[number]` of a constructed value.
pub(crate) const fn context(number: u8) -> Tag {
    Tag::ContextSpecific { constructed: true, number: TagNumber::new(number) }
}

/// The first value in `bytes`. Padding may follow it.
pub(crate) fn first(bytes: &[u8]) -> Option<AnyRef<'_>> {
    AnyRef::decode(&mut SliceReader::new(bytes).ok()?).ok()
}

/// The values inside a constructed value, as far as they can be read.
pub(crate) fn children(parent: AnyRef<'_>) -> impl Iterator<Item = AnyRef<'_>> {
    let mut reader = SliceReader::new(parent.value()).ok();
    std::iter::from_fn(move || reader.as_mut()?.decode().ok())
}

/// The value reached by taking the child of each index in turn.
pub(crate) fn descend<'a>(root: AnyRef<'a>, path: &[usize]) -> Option<AnyRef<'a>> {
    path.iter().try_fold(root, |value, &index| children(value).nth(index))
}

pub(crate) fn is_oid(value: AnyRef<'_>, oid: ObjectIdentifier) -> bool {
    value.decode_as() == Ok(oid)
}

/// Encodes a value from its encoded parts.
pub(crate) fn encode(tag: Tag, parts: &[&[u8]]) -> der::Result<Vec<u8>> {
    AnyRef::new(tag, &parts.concat())?.to_der()
}

/// Encodes a SEQUENCE from its encoded fields.
pub(crate) fn sequence(parts: &[&[u8]]) -> der::Result<Vec<u8>> {
    encode(Tag::Sequence, parts)
}
