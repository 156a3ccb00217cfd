//! Fills the EFI system partition with shim on the removable-media path, systemd-boot as its second stage, and the UKI.

use anyhow::{Context, Result};
use ksbake_signing::{Signer, authenticode};
use ksbake_uki::UkiBuilder;

use super::Keys;
use crate::formats::esp::{CERTIFICATE, INITRD_MEDIA, OWN_FOLDER, UKI_FOLDER, loader_name};
use crate::host::{kernel, ui};
use crate::plan::Plan;
use crate::plan::storage::ESP_PATH;
use crate::stages::rootfs::RootFs;

/// Returns the signed UKI.
pub(super) fn install(plan: &Plan, system: &RootFs, keys: &Keys) -> Result<Vec<u8>> {
    let (tree, files) = (&system.tree, &system.boot_files);
    let uki = signed_uki(system, keys)?;
    let key = &keys.secure_boot;
    let mut loader = Vec::new();
    authenticode::sign(&without_entry_initrds(tree.read(&files.systemd_boot)?), key, &mut loader)
        .with_context(|| format!("cannot sign {}", files.systemd_boot))?;

    let arch = plan.target.arch.efi_name;
    let (shim, manager) = (tree.read(&files.shim)?, tree.read(&files.mok_manager)?);
    // Firmware starts the first path without a boot entry. The second path is one that packages do not overwrite, and
    // it gets a boot entry at first boot.
    for (folder, name) in
        [("/EFI/BOOT", plan.target.arch.removable_name()), (OWN_FOLDER, format!("shim{arch}.efi"))]
    {
        for (name, bytes) in
            [(name, &shim), (format!("mm{arch}.efi"), &manager), (loader_name(arch), &loader)]
        {
            tree.write(format!("{ESP_PATH}{folder}/{name}"), bytes, 0o600)?;
        }
    }
    let token = plan.target.distro;
    let config = format!("timeout {}\neditor no\ndefault {token}-*.efi\n", plan.boot.timeout);
    let contents = [
        (format!("{UKI_FOLDER}/{token}-{}.efi", files.kernel.release), &uki[..]),
        ("loader/loader.conf".into(), config.as_bytes()),
        (CERTIFICATE.into(), key.certificate().der()),
    ];
    for (name, bytes) in contents {
        tree.write(format!("{ESP_PATH}/{name}"), bytes, 0o600)?;
    }
    // If its fallback program were in the same folder, shim would start the distribution's GRUB instead.
    tree.remove(format!("{ESP_PATH}/EFI/BOOT/fb{arch}.efi"))?;
    Ok(uki)
}

/// Patches systemd-boot so that a loader entry cannot add an initrd to a UKI. From systemd 261 on, a UKI accepts the
/// unsigned initrd that a loader entry names. systemd-boot offers that initrd under `LINUX_INITRD_MEDIA_GUID`, so this
/// changes one byte of the GUID, as `ksbake-boot` does for later loaders. A plain kernel still gets its initrd, through
/// `initrd=` on its command line.
fn without_entry_initrds(mut loader: Vec<u8>) -> Vec<u8> {
    let guid = INITRD_MEDIA;
    let mut is_found = false;
    while let Some(offset) = loader.windows(guid.len()).position(|bytes| bytes == guid) {
        loader[offset] += 1;
        is_found = true;
    }
    if !is_found {
        ui::warn(
            "this systemd-boot is of an unknown make, and may let a loader entry add an initrd to the UKI; \
             `ksbake audit --tamper --case entry-initrd` tries that",
        );
    }
    loader
}

fn signed_uki(system: &RootFs, keys: &Keys) -> Result<Vec<u8>> {
    let (tree, files) = (&system.tree, &system.boot_files);
    let kernel = &files.kernel;
    let (stub, linux) =
        (tree.read(&files.stub)?, tree.read(format!("/boot/{}", kernel.file_name))?);
    // Enterprise Linux ships its kernel for aarch64 in gzip's format, which only GRUB unpacks.
    let linux =
        kernel::unpack(linux).with_context(|| format!("cannot decompress {}", kernel.file_name))?;
    let os_release = tree.read("/etc/os-release").or_else(|_| tree.read("/usr/lib/os-release"))?;
    let mut builder = UkiBuilder::new(&stub, &linux);
    if let Some(policy) = &keys.pcr_policy {
        builder = builder.pcr_signer(policy).pcr_public_key(policy.key().public_key_pem()?);
    }
    let uki = builder
        .initrd(tree.read(format!("/boot/{}", kernel.initrd_name))?)
        .cmdline(system.kernel_args.join(" ").into_bytes())
        .os_release(os_release)
        .uname(&kernel.release)
        .build()
        .with_context(|| format!("cannot make a UKI of {} and {}", files.stub, kernel.file_name))?;
    uki.warnings.iter().for_each(|warning| ui::warn(warning.to_string()));
    let mut signed = Vec::new();
    authenticode::sign_image(&uki.image, &keys.secure_boot, &mut signed)?;
    Ok(signed)
}
