//! UEFI variables: the files that virtual machines keep them in, and the contents of those that Secure Boot reads.

mod flash;
mod format;
mod json;
pub mod mok;
pub mod signature_list;
pub(crate) mod store;
pub(crate) mod variable;

use std::fmt;

use uuid::Uuid;

/// A [`Guid`] as a field of a stored struct.
type GuidBytes = [u8; 16];

/// An EFI_GUID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Guid(Uuid);

impl Guid {
    /// The GUID whose text form has these digits.
    pub const fn from_u128(digits: u128) -> Self {
        Self(Uuid::from_u128(digits))
    }

    /// Decodes the form that UEFI stores, whose first three fields are little-endian (UEFI 2.10, appendix A).
    fn from_bytes(bytes: GuidBytes) -> Self {
        Self(Uuid::from_bytes_le(bytes))
    }

    fn to_bytes(self) -> GuidBytes {
        self.0.to_bytes_le()
    }
}

impl fmt::Display for Guid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
