//! Sets up `ksbake-boot`, and installs the services of a machine's first boot.

use anyhow::{Context, Result};

use crate::formats::esp::{Description, MODULE_CERTIFICATE, PUBLIC_PASSPHRASE};
use crate::guest::first_boot::FirstBoot;
use crate::guest::{self, COMMAND, Settings, file};
use crate::plan::Plan;
use crate::plan::storage::ESP_PATH;
use crate::stages::rootfs::RootFs;

/// This unit is masked, as it would replace our signed systemd-boot with an unsigned one.
const LOADER_UPDATE: &str = "systemd-boot-update.service";

/// Writes the settings, enables the services, and has `ksbake-boot` write GRUB's menu.
pub(crate) fn install(plan: &Plan, system: &RootFs) -> Result<()> {
    let tree = &system.tree;
    let grub_config = format!("/boot/{}/grub.cfg", plan.target.family.grub_name);
    let boot = plan.layout.boot_volume().context("no volume holds /boot")?;
    let bios = plan.target.arch.bios_modules.map(|_| (&*grub_config, &*boot.path));
    let family = plan.target.family;
    let settings =
        Settings { family, esp: ESP_PATH, token: plan.target.distro, owns_disk: true, bios };
    let mut files = vec![settings.file()];
    let first_boot = FirstBoot {
        growth: system.growth.clone(),
        secrets: system.secrets.clone(),
        may_ask_for_account: plan.settings.may_ask_for_account,
        has_cloud_init: system.has_cloud_init,
    };
    let description = Description {
        format: Description::FORMAT,
        ksbake: Some(env!("CARGO_PKG_VERSION").into()),
        encrypted: plan.layout.uses().luks,
        cloud_init: Some(first_boot.has_cloud_init),
        public_passphrase: Some(
            plan.layout
                .passphrases()
                .iter()
                .any(|passphrase| passphrase.expose() == PUBLIC_PASSPHRASE),
        ),
        own_network: Some(plan.has_own_network()),
        strict: plan.strict,
        takes_offered_key: true,
    };
    let description = serde_json::to_string(&description)?;
    files.push(file(format!("{ESP_PATH}{}", Description::PATH), description, 0o600));
    files.extend(first_boot.files());
    if first_boot.has_cloud_init && plan.has_own_network() {
        let text = "# The kickstart has configured the network.\nnetwork: {config: disabled}\n";
        files.push(file("/etc/cloud/cloud.cfg.d/20-ksbake-network.cfg", text, 0o644));
    }
    files.push(guest::dkms_settings());
    if let Some(certificate) = &system.module_certificate {
        tree.write(format!("{ESP_PATH}/{MODULE_CERTIFICATE}"), certificate.der(), 0o600)?;
    }
    guest::write_all(tree, &files)?;

    tree.command("systemctl").arg("enable").args(first_boot.enabled_units()).run()?;
    tree.symlink(format!("/etc/systemd/system/{LOADER_UPDATE}"), "/dev/null")?;
    tree.command(COMMAND).arg("shipped").run()
}
