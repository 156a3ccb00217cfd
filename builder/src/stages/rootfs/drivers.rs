//! Tells dracut which drivers the initrd needs. The image keeps this configuration, so its later initrds are just as
//! small.

use anyhow::Result;

use crate::host::Tree;
use crate::plan::Plan;

/// dracut reads its configuration files in alphabetical order. This name sorts late, so that the file can see which
/// modules the earlier ones add, and keep them.
const FILE: &str = "/etc/dracut.conf.d/vm-drivers.conf";

/// Writes dracut's configuration file. It runs before the `%post` scripts, so that they can change or remove the file.
pub(super) fn choose(plan: &Plan, tree: &Tree) -> Result<()> {
    let uses = plan.layout.uses();
    let ciphers = format!("=crypto ={}", plan.target.arch.cipher_modules);
    let for_volumes = [
        (uses.xfs, "xfs"),
        (uses.ext4, "ext4"),
        (uses.btrfs, "btrfs"),
        (uses.thin, "dm_thin_pool"),
        // An administrator can re-encrypt the volume with any cipher.
        (uses.luks, &ciphers),
    ];
    let names: Vec<_> =
        for_volumes.iter().filter(|(used, _)| *used).map(|(_, name)| *name).collect();
    let (_shellcheck, common) =
        include_str!("files/vm-drivers.sh").split_once('\n').unwrap_or_default();
    let volumes = format!("\n# This image's volumes.\ndrivers+=\" {} \"\n", names.join(" "));
    let tpm =
        plan.target.arch.tpm_module.map(|name| format!("# The TPM.\ndrivers+=\" {name} \"\n"));
    tree.write(FILE, format!("{common}{volumes}{}", tpm.unwrap_or_default()), 0o644)
}
