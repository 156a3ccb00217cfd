//! Derives what the guest must know about its disk: fstab, crypttab, the kernel arguments and the location of /boot.

use std::path::Path;

use ksbake_kickstarts::Secret;
use serde::Serialize;

use super::{Content, FileSystem, Layout, Luks, Place, Subvolume};
use crate::formats::FsKind;
use crate::guest_path::GuestPath;

/// One line of fstab.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Mount {
    /// The mount point, or `None` for swap.
    pub(crate) path: Option<GuestPath>,
    pub(crate) file_system: FsKind,
    pub(crate) uuid: String,
    /// The mount options as fstab has them, including any `subvol=`.
    pub(crate) options: String,
}

/// The storage technologies that the layout uses, for which the guest needs tools.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Uses {
    pub(crate) lvm: bool,
    pub(crate) thin: bool,
    pub(crate) luks: bool,
    pub(crate) xfs: bool,
    /// Whether the layout uses ext2, ext3 or ext4.
    pub(crate) ext4: bool,
    pub(crate) btrfs: bool,
}

/// Where a boot loader finds /boot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BootVolume {
    pub(crate) file_system: FsKind,
    pub(crate) uuid: String,
    pub(crate) on_lvm: bool,
    /// The path of /boot from the top of the file system, with no final slash: empty for a volume
    /// of its own, `/boot` on the root, `/root/boot` in the btrfs subvolume `root`.
    pub(crate) path: String,
}

impl Layout {
    /// Returns the mounts from the disk, with parents before their children and swap last.
    pub(crate) fn mounts(&self) -> Vec<Mount> {
        self.placed_mounts().into_iter().map(|(_, mount)| mount).collect()
    }

    fn placed_mounts(&self) -> Vec<(Place<'_>, Mount)> {
        let mut mounts = Vec::new();
        for (place, file_system) in self.file_systems() {
            let mut add = |path, options| {
                let uuid = file_system.uuid.clone();
                mounts.push((place, Mount { path, file_system: file_system.kind, uuid, options }));
            };
            if file_system.kind == FsKind::Swap {
                add(None, file_system.options.clone());
            }
            for (path, subvolume) in file_system.mount_points() {
                let options = match subvolume {
                    None => file_system.options.clone(),
                    Some(subvolume) if subvolume.options == "defaults" => {
                        format!("subvol={}", subvolume.name)
                    }
                    Some(subvolume) => format!("subvol={},{}", subvolume.name, subvolume.options),
                };
                add(Some(path.clone()), options);
            }
        }
        mounts.sort_by_key(|(_, mount)| (mount.path.is_none(), mount.path.clone()));
        mounts
    }

    pub(crate) fn fstab(&self) -> String {
        let line = |mount: &Mount| {
            let path = mount.path.as_ref().map_or("none", GuestPath::as_str);
            // XFS and btrfs check themselves when they are mounted.
            let pass = match mount.file_system {
                FsKind::Xfs | FsKind::Btrfs | FsKind::Swap => 0,
                _ if path == "/" => 1,
                _ => 2,
            };
            let (path, options) = (fstab_field(path), fstab_field(&mount.options));
            format!("UUID={} {path} {} {options} 0 {pass}\n", mount.uuid, mount.file_system)
        };
        let tmpfs = self.tmpfs.iter().map(|(path, options)| {
            format!("tmpfs {} tmpfs {} 0 0\n", fstab_field(path.as_str()), fstab_field(options))
        });
        self.mounts().iter().map(line).chain(tmpfs).collect()
    }

    /// Returns the text of /etc/crypttab, which is empty if nothing is encrypted.
    pub(crate) fn crypttab(&self) -> String {
        self.encrypted()
            .map(|luks| format!("luks-{0} UUID={0} none discard\n", luks.uuid))
            .collect()
    }

    /// Returns the kernel arguments that a generic dracut initrd needs to find the root and /usr. They name no swap
    /// area, as the signed UKI would wait for it even once it is gone, and Secure Boot rules out hibernation.
    pub(crate) fn kernel_args(&self) -> Vec<String> {
        let mounts = self.placed_mounts();
        let at = |path: &str| {
            mounts
                .iter()
                .find(|(_, mount)| mount.path.as_ref().map(GuestPath::as_str) == Some(path))
        };
        let (root, usr) = (at("/"), at("/usr"));
        let mut arguments = Vec::new();
        if let Some((_, root)) = root {
            arguments.extend([format!("root=UUID={}", root.uuid), "ro".to_owned()]);
            // The remount from fstab can change most options, but these must be given at the first mount.
            let flags: Vec<&str> = root.options.split(',').filter(is_root_flag).collect();
            if !flags.is_empty() {
                arguments.push(format!("rootflags={}", flags.join(",")));
            }
        }
        for (place, _) in [root, usr].into_iter().flatten() {
            let luks = self.encryption_of(*place);
            let luks = luks.iter().map(|luks| format!("rd.luks.uuid=luks-{}", luks.uuid));
            let lvm = matches!(place, Place::Logical(..)).then(|| format!("rd.lvm.lv={place}"));
            for argument in luks.chain(lvm) {
                if !arguments.contains(&argument) {
                    arguments.push(argument);
                }
            }
        }
        arguments
    }

    /// Returns the kernel arguments with which the initrd can mount /boot. There are none if that lies on the root.
    pub(crate) fn arguments_for_boot(&self) -> Vec<String> {
        let own = self.file_system_of_boot().filter(|(_, _, path, _)| !path.is_root());
        let Some((place, file_system, ..)) = own else { return Vec::new() };
        let lvm = matches!(place, Place::Logical(..)).then(|| format!("rd.lvm.lv={place}"));
        lvm.into_iter().chain([format!("boot=UUID={}", file_system.uuid)]).collect()
    }

    pub(crate) fn uses(&self) -> Uses {
        let has = |test: fn(FsKind) -> bool| {
            self.file_systems().any(|(_, file_system)| test(file_system.kind))
        };
        Uses {
            lvm: self
                .places()
                .any(|place| matches!(place.volume().content, Content::PhysicalVolume { .. })),
            thin: self.places().any(|place| matches!(place.volume().content, Content::ThinPool(_))),
            luks: self.encrypted().next().is_some(),
            xfs: has(|kind| kind == FsKind::Xfs),
            ext4: has(FsKind::is_ext),
            btrfs: has(|kind| kind == FsKind::Btrfs),
        }
    }

    /// Returns the LUKS passphrases, without duplicates.
    pub(crate) fn passphrases(&self) -> Vec<Secret> {
        let mut passphrases = Vec::new();
        for luks in self.encrypted() {
            if !passphrases.contains(&luks.passphrase) {
                passphrases.push(luks.passphrase.clone());
            }
        }
        passphrases
    }

    /// Returns the volume that holds /boot. The result is `None` only for a layout with no root, which the planner
    /// never returns.
    pub(crate) fn boot_volume(&self) -> Option<BootVolume> {
        let (place, file_system, mount_point, subvolume) = self.file_system_of_boot()?;
        let top = subvolume.map(|subvolume| format!("/{}", subvolume.name)).unwrap_or_default();
        Some(BootVolume {
            file_system: file_system.kind,
            uuid: file_system.uuid.clone(),
            on_lvm: matches!(place, Place::Logical(..)),
            path: if mount_point.is_root() { top + "/boot" } else { top },
        })
    }

    /// Returns the file system that holds /boot, with its place, its mount point and the subvolume mounted there.
    pub(super) fn file_system_of_boot(
        &self,
    ) -> Option<(Place<'_>, &FileSystem, &GuestPath, Option<&Subvolume>)> {
        self.file_systems()
            .flat_map(|(place, file_system)| {
                file_system
                    .mount_points()
                    .map(move |(path, subvolume)| (place, file_system, path, subvolume))
            })
            .filter(|(_, _, path, _)| Path::new("/boot").starts_with(path))
            .max_by_key(|(_, _, path, _)| *path)
    }

    fn encrypted(&self) -> impl Iterator<Item = &Luks> {
        self.places().filter_map(|place| place.volume().luks.as_ref())
    }

    /// The LUKS volumes that must be open to reach what is at `place`, outermost first.
    pub(crate) fn encryption_of<'a>(&'a self, place: Place<'a>) -> Vec<&'a Luks> {
        let mut layers = Vec::new();
        if let Place::Logical(group, _) = place {
            layers.extend(self.members(group).filter_map(|member| member.volume.luks.as_ref()));
        }
        layers.extend(&place.volume().luks);
        layers
    }
}

fn is_root_flag(option: &&str) -> bool {
    let name = option.split('=').next().unwrap_or_default();
    matches!(name, "subvol" | "data") || name.contains("quota") || name.ends_with("qnoenforce")
}

/// Escapes backslashes and the characters that would end a field, as fstab(5) describes.
fn fstab_field(text: &str) -> String {
    text.replace('\\', r"\134").replace(' ', r"\040").replace('\t', r"\011")
}
