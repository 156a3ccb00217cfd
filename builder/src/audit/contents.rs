//! Reads the facts about an image that an import or a test needs.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ksbake_signing::Certificate;
use ksbake_uki::pe::Pe;

use super::{root, with_volumes};
use crate::formats::esp::{self, Description};
use crate::formats::fat::Fat;
use crate::formats::os_release::OsRelease;
use crate::formats::text::until_nul;
use crate::platform::{Arch, Target};
use crate::size::Size;

pub(crate) struct Contents {
    pub(crate) size: Size,
    pub(crate) arch: &'static Arch,
    /// Whether ksbake built the image, which then has the first-boot services.
    pub(crate) is_built_by_ksbake: bool,
    pub(crate) certificate: Option<Vec<u8>>,
    /// The certificate of the kernel modules that the build has signed.
    pub(crate) module_certificate: Option<Certificate>,
    pub(crate) description: Option<Description>,
    /// Whether the root that the first UKI names is inside LUKS.
    pub(crate) has_encrypted_root: bool,
}

impl Contents {
    /// Reads `image`. Without `follow_backing`, an image that has a backing file is an error, because it could name any
    /// file on the VM's host.
    pub(crate) fn of(image: &Path, follow_backing: bool) -> Result<Self> {
        with_volumes(image, follow_backing, |disk, volumes| {
            let mut contents = Self {
                size: Size::from_bytes(disk.size()),
                arch: arch_of_programs(volumes),
                is_built_by_ksbake: false,
                certificate: None,
                module_certificate: None,
                description: None,
                has_encrypted_root: false,
            };
            for volume in volumes {
                if let Some(certificate) = volume.read(esp::CERTIFICATE)? {
                    (contents.certificate, contents.is_built_by_ksbake) =
                        (Some(certificate), volume.has(esp::OWN_FOLDER)?);
                }
                if contents.is_built_by_ksbake
                    && let Some(bytes) = volume.read(esp::MODULE_CERTIFICATE)?
                {
                    let certificate = Certificate::parse(&bytes)
                        .with_context(|| format!("its {} is damaged", esp::MODULE_CERTIFICATE))?;
                    contents.module_certificate = Some(certificate);
                }
                if let Some(text) = volume.read(Description::PATH)? {
                    let description: Description = serde_json::from_slice(&text)
                        .with_context(|| format!("its {} is damaged", Description::PATH))?;
                    ensure!(
                        description.format <= Description::FORMAT,
                        "it is from a later ksbake; use that one"
                    );
                    contents.description = Some(description);
                    if description.encrypted {
                        let command_line = uki_text(volume, ".cmdline")?.unwrap_or_default();
                        contents.has_encrypted_root = root::is_in_luks(disk, &command_line)?;
                    }
                }
            }
            Ok(contents)
        })
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        self.description.is_some_and(|description| description.encrypted)
    }

    pub(crate) fn lacks_cloud_init(&self) -> bool {
        self.description.is_some_and(|description| description.cloud_init == Some(false))
    }
}

/// Whether cloud-init may be installed in `image`. Only an image that says so is known to lack it.
pub(crate) fn may_have_cloud_init(image: &Path) -> bool {
    !Contents::of(image, true).is_ok_and(|contents| contents.lacks_cloud_init())
}

/// Tells the operating system of `image` by the os-release in its first UKI.
pub(crate) fn system_of(image: &Path) -> Option<Target> {
    let of_volume = |volume: &Fat, arch| {
        let text = uki_text(volume, ".osrel").ok()??;
        Target::of_system(&OsRelease::new(&text), arch)
    };
    let found = with_volumes(image, false, |_, volumes| {
        Ok(volumes.iter().find_map(|volume| of_volume(volume, arch_of_programs(volumes))))
    });
    found.ok()?
}

/// Returns the text in a section of the first UKI on `volume`.
fn uki_text(volume: &Fat, section: &str) -> Result<Option<String>> {
    let first = volume.list(esp::UKI_FOLDER)?.into_iter().find(|entry| !entry.is_folder);
    let Some(first) = first else { return Ok(None) };
    let uki = volume.read(&format!("{}/{}", esp::UKI_FOLDER, first.name))?.unwrap_or_default();
    Ok(Pe::parse(&uki)?.section(section).map(|section| until_nul(section.data())))
}

/// Tells the architecture of `image`. An image that cannot be read is taken to be for the host's, so that whatever
/// reads it next reports the cause.
pub(crate) fn arch_of(image: &Path, follow_backing: bool) -> &'static Arch {
    let found = with_volumes(image, follow_backing, |_, volumes| Ok(arch_of_programs(volumes)));
    found.unwrap_or_else(|_| Arch::host())
}

/// Tells a disk's architecture by the name of its program on the removable-media path, or else by the first program in
/// a folder below `/EFI`. A disk for several architectures, or for none, is taken to be for the host's.
pub(super) fn arch_of_programs(volumes: &[Fat]) -> &'static Arch {
    let starts_by_default = |arch: &&Arch| {
        let path = format!("/EFI/BOOT/{}", arch.removable_name());
        volumes.iter().any(|volume| volume.has(&path).unwrap_or(false))
    };
    let by_name = [Arch::host()].into_iter().chain(Arch::ALL).find(starts_by_default);
    by_name.or_else(|| volumes.iter().find_map(arch_of_first_program)).unwrap_or_else(Arch::host)
}

fn arch_of_first_program(volume: &Fat) -> Option<&'static Arch> {
    /// The limit on the folders and on the files that are looked at, as a disk may be hostile.
    const MAX_ENTRIES: usize = 16;
    let list = |folder: String| {
        let entries = volume.list(&folder).unwrap_or_default().into_iter();
        entries.map(move |entry| format!("{folder}/{}", entry.name))
    };
    let files = list("/EFI".into()).take(MAX_ENTRIES).flat_map(list);
    files.filter(|path| path.to_lowercase().ends_with(".efi")).take(MAX_ENTRIES).find_map(|path| {
        let machine = Pe::parse(&volume.read(&path).ok()??).ok()?.headers().machine();
        Arch::ALL.into_iter().find(|arch| arch.efi_machine == machine)
    })
}
