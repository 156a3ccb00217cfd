//! The shell scripts and hooks that keep a deployed machine bootable, by signing each new kernel with the machine's own
//! key. They need no program from the build host.

pub(crate) mod first_boot;
mod nvpcr;
pub(crate) mod selinux;

use anyhow::Result;

use crate::host::{Tree, shell_word};
use crate::target::{Arch, Family};

pub(crate) const COMMAND: &str = "/usr/sbin/ksbake-boot";
pub(crate) const CONFIG: &str = "/etc/ksbake/boot.conf";
pub(crate) const UNITS: [&str; 2] = ["ksbake-boot.service", "ksbake-guard.service"];
/// The format version of the settings file, of `/var/lib/ksbake`, and of the file names in `EFI/Linux`.
pub(crate) const FORMAT: u32 = 2;
/// The script that prints the kernel arguments in GRUB's defaults.
pub(crate) const GRUB_ARGUMENTS: &str = include_str!("files/grub-arguments.sh");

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

pub(crate) struct File {
    pub(crate) path: String,
    pub(crate) contents: String,
    pub(crate) mode: u32,
}

pub(crate) fn file(path: impl Into<String>, contents: impl Into<String>, mode: u32) -> File {
    File { path: path.into(), contents: contents.into(), mode }
}

pub(crate) fn write_all(tree: &Tree, files: &[File]) -> Result<()> {
    files.iter().try_for_each(|file| tree.write(&file.path, &file.contents, file.mode))
}

fn unit_file(name: &str, contents: &str) -> File {
    file(format!("/etc/systemd/system/{name}"), contents, 0o644)
}

/// Includes the named files from the `files` folder, as an array of pairs of name and text.
macro_rules! guest_files {
    ($folder:literal, $($name:literal),*) => {
        [$(($name, include_str!(concat!("files/", $folder, $name)))),*]
    };
}

/// The files that dracut reads. They must be in the image before its initrd is built.
pub(crate) fn initrd_files(root: &Tree) -> Result<Vec<File>> {
    let module = guest_files!(
        "initrd/",
        "init.sh",
        "ksbake-guard-root.service",
        "module-setup.sh",
        "rescue.sh"
    );
    let mut files = nvpcr::masks_for(root)?;
    files.extend(module.map(|(name, text)| {
        let mode = if text.starts_with("#!") { 0o755 } else { 0o644 };
        file(format!("/usr/lib/dracut/modules.d/99ksbake/{name}"), text, mode)
    }));
    Ok(files)
}

/// The scripts, units and hooks, which an upgrade replaces.
pub(crate) fn programs(family: &'static Family, arch: &Arch) -> Vec<File> {
    let parts = guest_files!(
        "",
        "bios.sh",
        "changes.sh",
        "cmdline.sh",
        "encrypt.sh",
        "entries.sh",
        "key.sh",
        "loaders.sh",
        "modules.sh",
        "notices.sh",
        "pe.sh",
        "retire.sh",
        "tpm.sh",
        "uki.sh",
        "variables.sh"
    );
    let helper = |name, text, mode| file(format!("/usr/libexec/ksbake/{name}"), text, mode);
    let mut files = Vec::from(parts.map(|(name, text)| helper(name, text, 0o644)));
    let units = guest_files!("", "ksbake-boot.service", "ksbake-guard.service");
    files.extend(units.map(|(name, text)| unit_file(name, text)));
    files.extend([
        file("/usr/libexec/ksbake/arch.sh", format!("efi={}\n", arch.efi_name), 0o644),
        helper("grub-arguments", GRUB_ARGUMENTS, 0o644),
        helper("guard", include_str!("files/guard.sh"), 0o755),
        file(COMMAND, include_str!("files/ksbake-boot.sh"), 0o755),
        // An empty file masks this unit, which would unpack and run the initrd in /boot at each shutdown.
        unit_file("dracut-shutdown.service", ""),
    ]);
    files.extend(hooks(family));
    files
}

/// The settings that make DKMS sign with the machine's key. An adopted machine does not get them, as it may have enrolled
/// a key for DKMS.
pub(crate) fn dkms_settings() -> File {
    file("/etc/dkms/framework.conf.d/zz-ksbake.conf", include_str!("files/dkms.sh"), 0o644)
}

/// The files through which the package manager starts `ksbake-boot`.
fn hooks(family: &Family) -> Vec<File> {
    const HOOK: &str = "/usr/libexec/ksbake/update-hook";
    let hooks = &family.hooks;
    let update = |path: &&str| file(*path, include_str!("files/update-hook.sh"), 0o755);
    let mut files: Vec<File> = [HOOK].iter().chain(hooks.after_kernel_change).map(update).collect();
    if let Some(path) = hooks.before_kernel_removal {
        files.push(file(path, include_str!("files/removal-hook.sh"), 0o755));
    }
    if let Some(path) = hooks.mokutil_wrapper {
        files.push(file(path, include_str!("files/mokutil.sh"), 0o755));
    }
    for (path, text) in hooks.after_transaction {
        files.push(file(*path, text.replace("{hook}", HOOK), 0o644));
    }
    files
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
