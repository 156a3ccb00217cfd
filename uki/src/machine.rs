//! The processors that EFI programs are made for.

use std::fmt;

use goblin::pe::header::{COFF_MACHINE_ARM64, COFF_MACHINE_X86, COFF_MACHINE_X86_64};

/// The processor that a PE file is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Machine(pub(crate) u16);

impl Machine {
    /// 32-bit x86.
    pub const X86: Self = Self(COFF_MACHINE_X86);
    /// 64-bit x86.
    pub const X86_64: Self = Self(COFF_MACHINE_X86_64);
    /// 64-bit Arm.
    pub const AARCH64: Self = Self(COFF_MACHINE_ARM64);
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::X86 => f.write_str("x86"),
            Self::X86_64 => f.write_str("x86_64"),
            Self::AARCH64 => f.write_str("aarch64"),
            Self(other) => write!(f, "machine {other:#06x}"),
        }
    }
}
