//! Removes everything that identifies one machine from the tree. Each copy of the image generates its own identity at
//! first boot.

use anyhow::Result;

use crate::host::{Tree, ui};

const HOST_KEYS: &str = "/etc/ssh/ssh_host_*_key*";
const KEY_UNIT: &str = "ssh-host-keys.service";
const UNITS: &str = "/usr/lib/systemd/system";

/// The files that belong to one machine. The programs that own them either recreate them or work without them. Those
/// that nothing would recreate are left to [`super::secrets`].
const PER_MACHINE: [&str; 15] = [
    "/boot/efi/loader/random-seed",
    "/dev/*",
    "/etc/cockpit/ws-certs.d/0-self-signed*",
    "/etc/lvm/devices/system.devices",
    "/etc/pki/akmods/certs/*",
    "/etc/pki/akmods/private/*",
    "/run/*",
    "/var/cache/ldconfig/aux-cache",
    "/var/lib/NetworkManager/secret_key",
    "/var/lib/dbus/machine-id",
    "/var/lib/dkms/mok.*",
    "/var/lib/random-seed",
    "/var/lib/systemd/credential.secret",
    "/var/lib/systemd/random-seed",
    "/var/log/journal/*",
];

/// Removes the ssh host keys. The build calls this before `%post`, so that [`remove`] warns only of keys that a script
/// made.
pub(super) fn remove_host_keys(tree: &Tree) -> Result<()> {
    tree.remove_matching(HOST_KEYS)
}

/// Removes the iSCSI initiator's name, if the image has a unit of its own that makes one.
pub(super) fn remove_iscsi_name(tree: &Tree) -> Result<()> {
    if tree.exists(format!("{UNITS}/iscsi-init.service")) {
        tree.remove("/etc/iscsi/initiatorname.iscsi")?;
    }
    Ok(())
}

pub(super) fn remove(tree: &Tree) -> Result<()> {
    if !tree.find(HOST_KEYS)?.is_empty() {
        ui::warn(
            "removing the ssh host keys that a script left, as every copy of the image would share them",
        );
        remove_host_keys(tree)?;
    }
    PER_MACHINE.iter().try_for_each(|pattern| tree.remove_matching(pattern))?;
    // The file must exist and be empty. If it were missing, systemd would also apply the presets again and ask
    // questions on the console.
    tree.remove("/etc/machine-id")?;
    tree.write("/etc/machine-id", "", 0o444)?;

    // Debian generates host keys only when the package is installed, or if the machine id is missing.
    if tree.exists(format!("{UNITS}/ssh.service"))
        && !tree.exists(format!("{UNITS}/sshd-keygen@.service"))
    {
        tree.write(
            format!("/etc/systemd/system/{KEY_UNIT}"),
            include_str!("files/ssh-host-keys.service"),
            0o644,
        )?;
        tree.command("systemctl").args(["enable", KEY_UNIT]).run()?;
    }
    Ok(())
}
