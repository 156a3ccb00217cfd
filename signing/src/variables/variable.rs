//! One variable of a store.

use super::Guid;
use super::format::Authentication;

/// A UEFI variable.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variable {
    /// The namespace of the name.
    pub vendor: Guid,
    /// The variable's name.
    pub name: String,
    /// The attribute bits, such as [`Variable::NON_VOLATILE`] (UEFI 2.10, 8.2.1).
    pub attributes: u32,
    /// The variable's value.
    pub data: Vec<u8>,
    pub(super) authentication: Authentication,
    /// The digest by which QEMU knows who may update an authenticated variable. A flash store has none.
    pub(super) signer_digest: Vec<u8>,
}

impl Variable {
    /// The variable survives a reset.
    pub const NON_VOLATILE: u32 = 1;
    /// Boot loaders can reach the variable.
    pub const BOOT_SERVICE_ACCESS: u32 = 2;

    /// Makes a variable without a time stamp.
    pub fn new(vendor: Guid, name: &str, attributes: u32, data: Vec<u8>) -> Self {
        Self {
            vendor,
            name: name.into(),
            attributes,
            data,
            authentication: Default::default(),
            signer_digest: Vec::new(),
        }
    }

    pub(super) fn is(&self, vendor: Guid, name: &str) -> bool {
        self.vendor == vendor && self.name == name
    }
}
