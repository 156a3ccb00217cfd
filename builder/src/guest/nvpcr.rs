//! Turns off the NvPCRs of systemd 259 and later, which are extra measurement registers in the TPM's memory.
//!
//! From systemd 262 on, their units fail unless the UKI has a signed PCR policy for them, and the UKIs that a
//! machine builds have none. Earlier versions keep a secret for them on the ESP, which changes PCR 12.

use anyhow::Result;

use super::{File, file, unit_file};
use crate::host::Tree;

/// The units that do nothing but extend an NvPCR.
const UNITS: [&str; 2] = ["systemd-pcrlogin@.service", "systemd-pcrproduct.service"];
const FOR_DRACUT: &str = "# The initrd must not set up the NvPCRs that ksbake has masked.\n\
    install_optional_items+=\" /etc/nvpcr/*.nvpcr \"\n";

/// The files that turn NvPCRs off on the system at `root`. systemd treats an empty file in `/etc` as masking the file
/// of the same name in `/usr`.
pub(super) fn masks_for(root: &Tree) -> Result<Vec<File>> {
    let definitions = root.list("/usr/lib/nvpcr")?;
    let mut files: Vec<_> =
        definitions.iter().map(|name| file(format!("/etc/nvpcr/{name}"), "", 0o644)).collect();
    if !files.is_empty() {
        files.extend(UNITS.map(|name| unit_file(name, "")));
        files.push(file("/usr/lib/dracut/dracut.conf.d/50-ksbake.conf", FOR_DRACUT, 0o644));
    }
    Ok(files)
}
