//! What ksbake puts into an image: the package that keeps a machine bootable, its settings, and the jobs of a first
//! boot. None of it needs a program from the build host.

pub(crate) mod boot_package;
pub(crate) mod first_boot;
pub(crate) mod selinux;

use anyhow::Result;

pub(crate) use crate::formats::package::{File, file};
use crate::host::{Tree, shell_word};
use crate::platform::Family;

pub(crate) const COMMAND: &str = "/usr/sbin/ksbake-boot";
pub(crate) const CONFIG: &str = "/etc/ksbake/boot.conf";
pub(crate) const UNITS: [&str; 2] = ["ksbake-boot.service", "ksbake-guard.service"];
/// The format version of the settings file, of `/var/lib/ksbake`, and of the file names in `EFI/Linux`.
pub(crate) const FORMAT: u32 = 3;
/// The script that prints the kernel arguments in GRUB's defaults.
pub(crate) const GRUB_ARGUMENTS: &str = include_str!("../../boot/grub-arguments.sh");

pub(crate) struct Settings<'a> {
    pub(crate) family: &'static Family,
    pub(crate) esp: &'a str,
    /// The prefix of each UKI's file name.
    pub(crate) token: &'a str,
    /// This is false on an adopted machine, whose removable-media path and boot order are left alone.
    pub(crate) owns_disk: bool,
    /// The configuration file of our GRUB for BIOS, if there is one, and the path of `/boot` as GRUB sees it.
    pub(crate) bios: Option<(&'a str, &'a str)>,
}

pub(crate) fn write_all(tree: &Tree, files: &[File]) -> Result<()> {
    files.iter().try_for_each(|file| tree.write(&file.path, &file.contents, file.mode))
}

/// The settings that make DKMS sign with the machine's key. An adopted machine does not get them, as it may have enrolled
/// a key for DKMS.
pub(crate) fn dkms_settings() -> File {
    file("/etc/dkms/framework.conf.d/zz-ksbake.conf", include_str!("files/dkms.sh"), 0o644)
}

impl Settings<'_> {
    pub(crate) fn file(&self) -> File {
        let (grub_config, boot_prefix) = self.bios.unwrap_or_default();
        let settings = [
            ("The version of this file", "format", &*FORMAT.to_string()),
            ("Where the EFI system partition is mounted", "esp", self.esp),
            ("The start of each UKI's name", "token", self.token),
            (
                "The initrd in /boot, with {} for the kernel's release",
                "initrd_name",
                self.family.initrd_name,
            ),
            (
                "Whether EFI/BOOT and the boot order are kept as ksbake made them",
                "owns_disk",
                if self.owns_disk { "yes" } else { "no" },
            ),
            (
                "GRUB's menu for BIOS; leave it empty to write that yourself",
                "grub_config",
                grub_config,
            ),
            ("The path of /boot as GRUB sees it", "boot_prefix", boot_prefix),
        ];
        let lines = settings
            .map(|(comment, name, value)| format!("# {comment}.\n{name}={}\n", shell_word(value)));
        file(CONFIG, lines.concat(), 0o644)
    }
}
