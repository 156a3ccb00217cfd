//! What keeps a machine bootable after it has left our hands: shell scripts and hooks, which sign each new
//! kernel with the machine's own key. They need no program from the build host.

pub(crate) mod adopt;
pub(crate) mod image;
mod nvpcr;
pub(crate) mod selinux;

use anyhow::Result;

use crate::host::shell_word;
use crate::rootfs::Tree;
use crate::rootfs::distro::Family;

const COMMAND: &str = "/usr/sbin/ksbake-boot";
const CONFIG: &str = "/etc/ksbake/boot.conf";
const UNITS: [&str; 2] = ["ksbake-boot.service", "ksbake-guard.service"];
/// Of the settings, of `/var/lib/ksbake`, and of the names in `EFI/Linux`.
const FORMAT: u32 = 2;
/// Matches the UKIs that a machine has built, as systemd-boot's entries.
pub(crate) const OWN_ENTRIES: &str = "*.local-*";
/// Holds shim and systemd-boot, and no package writes to it.
pub(crate) const OWN_FOLDER: &str = "/EFI/ksbake";

struct Settings<'a> {
    family: Family,
    esp: &'a str,
    /// Starts the name of each UKI.
    token: &'a str,
    /// GRUB's configuration file, and the path of `/boot` as GRUB sees it. None on an adopted machine, whose
    /// GRUB and removable-media path stay as they are.
    bios: Option<(&'a str, &'a str)>,
}

struct File {
    path: String,
    contents: String,
    mode: u32,
}

fn file(path: impl Into<String>, contents: impl Into<String>, mode: u32) -> File {
    File { path: path.into(), contents: contents.into(), mode }
}

fn unit_file(name: &str, contents: &str) -> File {
    file(format!("/etc/systemd/system/{name}"), contents, 0o644)
}

/// Gives each of the named files in `guest` as a pair of its name and its text.
macro_rules! guest_files {
    ($folder:literal, $($name:literal),*) => {
        [$(($name, include_str!(concat!("guest/", $folder, $name)))),*]
    };
}

/// The files that dracut reads, which an image needs before its initrd is made.
fn initrd_files(root: &Tree) -> Result<Vec<File>> {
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
fn programs(family: Family) -> Vec<File> {
    let parts = guest_files!(
        "",
        "bios.sh",
        "changes.sh",
        "cmdline.sh",
        "encrypt.sh",
        "entries.sh",
        "key.sh",
        "loaders.sh",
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
        helper("grub-arguments", include_str!("../rootfs/guest/grub-arguments.sh"), 0o644),
        helper("guard", include_str!("guest/guard.sh"), 0o755),
        file(COMMAND, include_str!("guest/ksbake-boot.sh"), 0o755),
        // This masks the unit, which at each shutdown unpacks the initrd in /boot and runs it.
        unit_file("dracut-shutdown.service", ""),
    ]);
    files.extend(hooks(family));
    files
}

/// Each is named to run after the distribution's own, which make the initrd.
fn hooks(family: Family) -> Vec<File> {
    const HOOK: &str = "/usr/libexec/ksbake/update-hook";
    const FOR_APT: &str = "/usr/libexec/ksbake/for-apt";
    let update = |path| file(path, include_str!("guest/update-hook.sh"), 0o755);
    match family {
        Family::Debian => vec![
            update(HOOK),
            update("/etc/kernel/postinst.d/zzz-ksbake"),
            update("/etc/kernel/postrm.d/zzz-ksbake"),
            update("/etc/initramfs/post-update.d/zzz-ksbake"),
            file("/etc/kernel/prerm.d/ksbake", include_str!("guest/removal-hook.sh"), 0o755),
            file(format!("{FOR_APT}/mokutil"), include_str!("guest/mokutil.sh"), 0o755),
            file(
                "/etc/apt/apt.conf.d/90ksbake",
                format!(
                    "DPkg::Post-Invoke {{ \"{HOOK}\"; }};\n\
                     DPkg::Path \"{FOR_APT}:/usr/sbin:/usr/bin:/sbin:/bin\";\n"
                ),
                0o644,
            ),
        ],
        Family::Fedora => vec![
            update(HOOK),
            update("/etc/kernel/install.d/99-zzz-ksbake.install"),
            file(
                "/etc/dnf/libdnf5-plugins/actions.d/ksbake.actions",
                format!("post_transaction::::{HOOK}\n"),
                0o644,
            ),
            file(
                "/etc/dnf/plugins/post-transaction-actions.d/ksbake.action",
                format!("*:any:{HOOK}\n"),
                0o644,
            ),
        ],
    }
}

impl Settings<'_> {
    fn file(&self) -> File {
        let (grub_config, boot_prefix) = self.bios.unwrap_or_default();
        let settings = [
            ("The version of this file", "format", &*FORMAT.to_string()),
            ("Where the EFI system partition is mounted", "esp", self.esp),
            ("The start of each UKI's name", "token", self.token),
            (
                "The initrd in /boot, with {} for the kernel's release",
                "initrd_name",
                self.family.initrd_name(),
            ),
            (
                "Whether EFI/BOOT and the boot order are kept as ksbake made them",
                "owns_disk",
                if self.bios.is_some() { "yes" } else { "no" },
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
