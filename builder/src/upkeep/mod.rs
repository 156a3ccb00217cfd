//! What keeps a machine bootable after it has left our hands: shell scripts and hooks, which sign each new
//! kernel with the machine's own key. They need no program from the build host.

pub(crate) mod adopt;
pub(crate) mod image;
pub(crate) mod nvpcr;
pub(crate) mod selinux;

use crate::host::shell_word;
use crate::rootfs::distro::Family;

const COMMAND: &str = "/usr/sbin/ksbake-boot";
const CONFIG: &str = "/etc/ksbake/boot.conf";
const UNIT: &str = "ksbake-boot.service";
/// Of the settings, of `/var/lib/ksbake`, and of the names in `EFI/Linux`.
const FORMAT: u32 = 1;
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

impl Settings<'_> {
    fn files(&self) -> Vec<File> {
        let parts = [
            ("bios", include_str!("guest/bios.sh")),
            ("entries", include_str!("guest/entries.sh")),
            ("key", include_str!("guest/key.sh")),
            ("loaders", include_str!("guest/loaders.sh")),
            ("uki", include_str!("guest/uki.sh")),
        ];
        let mut files = vec![
            file(CONFIG, self.config(), 0o644),
            file(COMMAND, include_str!("guest/ksbake-boot.sh"), 0o755),
            unit_file(UNIT, include_str!("guest/ksbake-boot.service")),
        ];
        files.extend(
            parts.map(|(name, text)| file(format!("/usr/libexec/ksbake/{name}.sh"), text, 0o644)),
        );
        files.extend(self.hooks());
        files
    }

    /// Each is named to run after the distribution's own, which make the initrd.
    fn hooks(&self) -> Vec<File> {
        let update = |path| file(path, include_str!("guest/update-hook.sh"), 0o755);
        const HOOK: &str = "/usr/libexec/ksbake/update-hook";
        match self.family {
            Family::Debian => vec![
                update(HOOK),
                update("/etc/kernel/postinst.d/zzz-ksbake"),
                update("/etc/kernel/postrm.d/zzz-ksbake"),
                update("/etc/initramfs/post-update.d/zzz-ksbake"),
                file("/etc/kernel/prerm.d/ksbake", include_str!("guest/removal-hook.sh"), 0o755),
                file(
                    "/etc/apt/apt.conf.d/90ksbake",
                    format!("DPkg::Post-Invoke {{ \"{HOOK}\"; }};\n"),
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

    fn config(&self) -> String {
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
        settings
            .map(|(comment, name, value)| format!("# {comment}.\n{name}={}\n", shell_word(value)))
            .concat()
    }
}
