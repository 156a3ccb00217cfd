//! Runs the host's apt on a tree of another architecture, so that reading the indexes, resolving and downloading need
//! no emulator. The image's own dpkg still installs the packages, in a chroot.

use anyhow::Result;

use super::TARGET;
use crate::host::{Sandbox, Tree};
use crate::platform::Arch;
use crate::stages::rootfs::packages::Access;

/// The tree's folders that apt works on. The host's apt sees them in place of its own.
const APT_FOLDERS: [&str; 6] = [
    "/etc/apt",
    "/usr/share/keyrings",
    "/var/cache/apt",
    "/var/lib/apt",
    "/var/lib/dpkg",
    "/var/log/apt",
];

/// Returns the options that make apt work for `arch`, and run dpkg and all hooks in the tree.
pub(super) fn apt_options(arch: &Arch) -> Vec<String> {
    let settings = [
        format!("APT::Architecture={}", arch.debian_name),
        format!("APT::Architectures={}", arch.debian_name),
        format!("DPkg::Chroot-Directory={TARGET}"),
        // apt would pass the packages in a temporary folder, which the chroot lacks.
        "DPkg::Install::Recursive=false".to_owned(),
    ];
    settings.into_iter().flat_map(|setting| ["-o".to_owned(), setting]).collect()
}

/// Returns the sandbox for the host's apt, which has `tree` at [`TARGET`].
pub(super) fn sandbox(access: &Access, tree: &Tree) -> Result<Sandbox> {
    let mut sandbox = Sandbox::with_programs_of("/")
        .with_emulator(tree.emulator())
        .bind(tree.root(), TARGET)
        .kernel_file_systems(TARGET)
        .tmpfs(format!("{TARGET}/run"))
        .tmpfs(format!("{TARGET}/tmp"));
    for folder in APT_FOLDERS {
        tree.make_dir(folder)?;
        sandbox = sandbox.bind(tree.resolve(folder)?, folder);
    }
    Ok(access.grant(access.grant(sandbox, "/"), TARGET))
}
