//! Tells dracut which drivers the initrd needs. The image keeps the file, so its later initrds are as small.

use anyhow::Result;

use crate::host::Tree;
use crate::plan::storage::Layout;

/// dracut reads its files in alphabetical order. This one comes late, as it keeps the modules that earlier ones add.
const FILE: &str = "/etc/dracut.conf.d/vm-drivers.conf";

/// Comes before the scripts, which may change or remove the file.
pub(super) fn choose(layout: &Layout, tree: &Tree) -> Result<()> {
    let uses = layout.uses();
    let for_volumes = [
        (uses.xfs, "xfs"),
        (uses.ext4, "ext4"),
        (uses.btrfs, "btrfs"),
        // An admin can encrypt the volume anew with any cipher.
        (uses.luks, "=crypto =arch/x86/crypto"),
    ];
    let names: Vec<_> = for_volumes.iter().filter(|(used, _)| *used).map(|(_, it)| *it).collect();
    let (_shellcheck, common) =
        include_str!("files/vm-drivers.sh").split_once('\n').unwrap_or_default();
    let own = format!("\n# This image's volumes.\ndrivers+=\" {} \"\n", names.join(" "));
    tree.write(FILE, format!("{common}{own}"), 0o644)
}
