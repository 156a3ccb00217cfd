//! The table of what ksbake takes from its host.

use std::path::Path;

use super::packages::Host;
use crate::firmware::Firmware;
use crate::host::find_program;
use crate::rootfs::Tree;
use crate::rootfs::distro::Family;
use crate::units::Arch;
use crate::vm::QEMU_PROGRAMS;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Build,
    Test,
    Packages(Family),
    FileSystem,
    Sometimes(&'static str),
}

enum Proof {
    /// The program of the need's name.
    Program,
    AnyProgram(&'static [&'static str]),
    File(&'static str),
    Firmware,
    /// The host has the keys, or can fetch them from Debian.
    RpmKeys,
}

pub(super) struct Need {
    pub(super) name: &'static str,
    pub(super) purpose: Purpose,
    pub(super) debian_packages: &'static str,
    fedora_packages: &'static str,
    enterprise_packages: &'static str,
    proof: Proof,
}

const fn program(
    name: &'static str,
    purpose: Purpose,
    debian: &'static str,
    fedora: &'static str,
) -> Need {
    Need {
        name,
        purpose,
        debian_packages: debian,
        fedora_packages: fedora,
        enterprise_packages: fedora,
        proof: Proof::Program,
    }
}

const DEBIAN: Purpose = Purpose::Packages(Family::Debian);
const ROOTLESS_LABELS: Purpose =
    Purpose::Sometimes("SELinux labels without root, unless --tools has it");

pub(super) static NEEDS: [Need; 20] = [
    program("bwrap", Purpose::Build, "bubblewrap", "bubblewrap"),
    program("mount", Purpose::Build, "mount", "util-linux"),
    program("partx", Purpose::Build, "util-linux", "util-linux"),
    Need {
        proof: Proof::Firmware,
        ..program("OVMF with Secure Boot", Purpose::Build, "ovmf", "edk2-ovmf")
    },
    Need {
        proof: Proof::AnyProgram(&QEMU_PROGRAMS),
        enterprise_packages: "qemu-kvm-core",
        ..program("qemu-system-x86_64", Purpose::Test, "qemu-system-x86", "qemu-system-x86-core")
    },
    program("qemu-img", Purpose::Test, "qemu-utils", "qemu-img"),
    program("swtpm", Purpose::Test, "swtpm swtpm-tools", "swtpm swtpm-tools"),
    program("mmdebstrap", DEBIAN, "mmdebstrap", "mmdebstrap"),
    Need {
        proof: Proof::File("/usr/share/keyrings/debian-archive-keyring.gpg"),
        ..program("Debian's archive keys", DEBIAN, "debian-archive-keyring", "debian-keyring")
    },
    Need {
        proof: Proof::AnyProgram(&["dnf5", "dnf"]),
        ..program("dnf", Purpose::Packages(Family::Fedora), "dnf", "dnf")
    },
    Need {
        proof: Proof::RpmKeys,
        ..program(
            "distribution-gpg-keys",
            Purpose::Sometimes("Fedora and Enterprise Linux images; mmdebstrap can fetch it"),
            "mmdebstrap",
            "distribution-gpg-keys",
        )
    },
    program("mkfs.xfs", Purpose::FileSystem, "xfsprogs", "xfsprogs"),
    program("mke2fs", Purpose::FileSystem, "e2fsprogs", "e2fsprogs"),
    program("mkfs.btrfs", Purpose::FileSystem, "btrfs-progs", "btrfs-progs"),
    program("parted", Purpose::Sometimes("%pre scripts that partition"), "parted", "parted"),
    program(
        "ssh",
        Purpose::Sometimes("the smoke test's login"),
        "openssh-client",
        "openssh-clients",
    ),
    program("newuidmap", Purpose::Sometimes("building without root"), "uidmap", "shadow-utils"),
    program("fakeroot", ROOTLESS_LABELS, "fakeroot", "fakeroot"),
    program("setfattr", ROOTLESS_LABELS, "attr", "attr"),
    program("curl", Purpose::Sometimes("kickstarts from a URL"), "curl", "curl"),
];

impl Purpose {
    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::Build => "every build",
            Self::Test => "the smoke test",
            Self::Packages(Family::Debian) => "Debian images",
            Self::Packages(Family::Fedora) => "Fedora and Enterprise Linux images",
            Self::FileSystem => "images that exclude it",
            Self::Sometimes(what) => what,
        }
    }
}

impl Need {
    pub(super) fn packages(&self, host: Host) -> impl Iterator<Item = &'static str> {
        let names = match host {
            Host::Debian => self.debian_packages,
            Host::Fedora => self.fedora_packages,
            Host::Enterprise => self.enterprise_packages,
        };
        names.split(' ')
    }

    pub(super) fn is_met(&self) -> bool {
        match self.proof {
            Proof::File(path) => Path::new(path).exists(),
            Proof::Firmware => Firmware::find(Arch::X86_64).is_ok(),
            Proof::RpmKeys => {
                Path::new("/usr/share/distribution-gpg-keys").exists()
                    || find_program("mmdebstrap").is_some()
            }
            _ => self.programs().iter().any(|name| find_program(name).is_some()),
        }
    }

    /// Whether the system at `tree` has the program.
    pub(super) fn is_in(&self, tree: &Tree) -> bool {
        self.programs().iter().any(|name| tree.has_program(name))
    }

    fn programs(&self) -> &[&str] {
        match self.proof {
            Proof::AnyProgram(names) => names,
            _ => std::slice::from_ref(&self.name),
        }
    }
}
