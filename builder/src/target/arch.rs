//! The processor architecture of an image, and the names that different tools use for it.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) enum Arch {
    #[serde(rename = "x86_64")]
    X86_64,
}

impl Arch {
    /// The architecture for commands that have no image to take one from.
    pub(crate) const DEFAULT: Self = Self::X86_64;

    /// The name that the kernel, rpm and QEMU use.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
        }
    }

    pub(crate) fn debian_name(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
        }
    }

    /// The suffix of EFI programs, as in `shimx64.efi` (UEFI 2.10, table 3.4).
    pub(crate) fn efi_name(self) -> &'static str {
        match self {
            Self::X86_64 => "x64",
        }
    }

    /// The name prefix of the QEMU machine types that support Secure Boot.
    pub(crate) fn machine_prefix(self) -> &'static str {
        match self {
            Self::X86_64 => "pc-q35-",
        }
    }

    /// Whether an image also boots under BIOS, and so needs a BIOS boot partition.
    pub(crate) fn has_bios(self) -> bool {
        match self {
            Self::X86_64 => true,
        }
    }

    /// The folder that holds GRUB's modules for BIOS.
    pub(crate) fn grub_modules(self) -> &'static str {
        match self {
            Self::X86_64 => "/usr/lib/grub/i386-pc",
        }
    }
}
