//! Holds the kickstarts that are built into the binary, and finds them by name.

use crate::Location;

/// Each name that users may give, with the path of its top file.
const TOP_FILES: &[(&str, &str)] = &[
    ("debian-server", "debian/server-vm.ks"),
    ("debian-server-encrypted", "debian/server-vm-encrypted.ks"),
    ("debian-server-cloud", "debian/server-vm-cloud.ks"),
    ("debian-server-cloud-encrypted", "debian/server-vm-cloud-encrypted.ks"),
    ("fedora-server", "fedora/server-vm.ks"),
    ("fedora-server-encrypted", "fedora/server-vm-encrypted.ks"),
    ("fedora-server-cloud", "fedora/server-vm-cloud.ks"),
    ("fedora-server-cloud-encrypted", "fedora/server-vm-cloud-encrypted.ks"),
];

const FILES: &[(&str, &str)] = &[
    ("debian/cloud-init.ks", include_str!("../debian/cloud-init.ks")),
    ("debian/server-vm-cloud.ks", include_str!("../debian/server-vm-cloud.ks")),
    ("debian/server-vm-cloud-encrypted.ks", include_str!("../debian/server-vm-cloud-encrypted.ks")),
    ("debian/server-base.ks", include_str!("../debian/server-base.ks")),
    ("debian/server-vm.ks", include_str!("../debian/server-vm.ks")),
    ("debian/server-vm-encrypted.ks", include_str!("../debian/server-vm-encrypted.ks")),
    ("fedora/cloud-init.ks", include_str!("../fedora/cloud-init.ks")),
    ("fedora/server-vm-cloud.ks", include_str!("../fedora/server-vm-cloud.ks")),
    ("fedora/server-vm-cloud-encrypted.ks", include_str!("../fedora/server-vm-cloud-encrypted.ks")),
    ("fedora/server-base.ks", include_str!("../fedora/server-base.ks")),
    ("fedora/server-vm.ks", include_str!("../fedora/server-vm.ks")),
    ("fedora/server-vm-encrypted.ks", include_str!("../fedora/server-vm-encrypted.ks")),
];

/// Returns the names of the shipped kickstarts, such as `fedora-server`.
pub fn names() -> impl Iterator<Item = &'static str> {
    TOP_FILES.iter().map(|(name, _)| *name)
}

/// Returns the top file of the shipped kickstart called `name`, to pass to [`parse`](crate::parse).
pub fn find(name: &str) -> Option<Location> {
    let (_, path) = TOP_FILES.iter().find(|(known, _)| *known == name)?;
    Some(Location::Shipped((*path).to_owned()))
}

/// Returns the text of a shipped file, given the path that [`Location::Shipped`] holds.
pub fn text(path: &str) -> Option<&'static str> {
    FILES.iter().find(|(known, _)| *known == path).map(|(_, text)| *text)
}
