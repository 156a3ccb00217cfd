//! The EFI programs of the boot chain, and the paths at which packages install them.

use super::Arch;

/// The paths of shim and MokManager, with `{}` for the file's name. In order, they are for Debian, for Fedora 44 and
/// later, and for earlier Fedora and Enterprise Linux.
const SHIM_PLACES: &[&str] =
    &["/usr/lib/shim/{}.signed", "/usr/lib/efi/shim/*/EFI/*/{}", "/boot/efi/EFI/*/{}"];
const SYSTEMD_PLACES: &[&str] = &["/usr/lib/systemd/boot/efi/{}"];

#[derive(Clone, Copy)]
pub(crate) enum BootProgram {
    Shim,
    MokManager,
    SystemdBoot,
    Stub,
}

impl BootProgram {
    pub(crate) fn file_name(self, arch: &Arch) -> String {
        let arch = arch.efi_name;
        match self {
            Self::Shim => format!("shim{arch}.efi"),
            Self::MokManager => format!("mm{arch}.efi"),
            Self::SystemdBoot => format!("systemd-boot{arch}.efi"),
            Self::Stub => format!("linux{arch}.efi.stub"),
        }
    }

    /// Returns the paths at which to look for the program, in order of preference. They may contain `*`.
    pub(crate) fn patterns(self, arch: &Arch) -> Vec<String> {
        let places = match self {
            Self::Shim | Self::MokManager => SHIM_PLACES,
            Self::SystemdBoot | Self::Stub => SYSTEMD_PLACES,
        };
        places.iter().map(|place| place.replace("{}", &self.file_name(arch))).collect()
    }
}
