//! Applies the commands that lay out the disk: partitions, LVM, btrfs and encryption.

use crate::Kickstart;
use crate::args::Args;
use crate::model::{
    Autopart, AutopartScheme, Btrfs, ClearScope, Encryption, Format, LogicalVolume, Partition,
    Reqpart, Sizing, ThinPool, VolumeGroup,
};

use super::update_list;

/// Returns the number that option `name` gives, unless it is 0, which pykickstart takes as "not
/// given".
fn positive<T: std::str::FromStr + Default + PartialEq>(args: &Args<'_>, name: &str) -> Option<T> {
    args.number(name).filter(|number| *number != T::default())
}

/// Returns the first argument. In a path, it resolves repeated slashes, `.` and `..` as pykickstart
/// does.
fn mount(args: &Args<'_>) -> String {
    let text = args.first_positional().unwrap_or_default();
    if !text.starts_with('/') {
        return text;
    }
    let mut parts = Vec::new();
    for part in text.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    format!("/{}", parts.join("/"))
}

fn sizing(args: &Args<'_>) -> Sizing {
    Sizing {
        size_mib: positive(args, "--size"),
        grow: args.has("--grow"),
        max_size_mib: positive(args, "--maxsize"),
        percent: args.number("--percent"),
        recommended: args.has("--recommended"),
        hibernation: args.has("--hibernation"),
    }
}

fn format(args: &Args<'_>) -> Format {
    Format {
        fstype: args.text("--fstype"),
        label: args.text("--label"),
        fs_options: args.text("--fsoptions"),
        mkfs_options: args.text("--mkfsoptions"),
        fs_profile: args.text("--fsprofile"),
        no_format: args.has("--noformat"),
    }
}

fn encryption(args: &mut Args<'_>) -> Option<Encryption> {
    args.only_with(
        "--encrypted",
        &[
            "--passphrase",
            "--cipher",
            "--luks-version",
            "--pbkdf",
            "--pbkdf-memory",
            "--pbkdf-time",
            "--pbkdf-iterations",
        ],
    );
    args.exclusive(&["--pbkdf-time", "--pbkdf-iterations"]);
    args.has("--encrypted").then(|| Encryption {
        passphrase: args.secret("--passphrase"),
        cipher: args.text("--cipher"),
        luks_version: args.text("--luks-version"),
        pbkdf: args.text("--pbkdf"),
        pbkdf_memory_kib: positive(args, "--pbkdf-memory"),
        pbkdf_time_ms: positive(args, "--pbkdf-time"),
        pbkdf_iterations: positive(args, "--pbkdf-iterations"),
    })
}

pub(super) fn autopart(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    args.exclusive(&["--noswap", "--hibernation"]);
    let scheme = match args.raw("--type") {
        _ if args.last_of(&[("--type", false), ("--nolvm", true)]) == Some(true) => {
            Some(AutopartScheme::Plain)
        }
        Some("plain" | "partition") => Some(AutopartScheme::Plain),
        Some("btrfs") => Some(AutopartScheme::Btrfs),
        Some(_) => Some(AutopartScheme::Lvm),
        None => None,
    };
    let earlier = kickstart.storage.autopart.take().unwrap_or_default();
    kickstart.storage.autopart = Some(Autopart {
        span: args.span,
        scheme: scheme.or(earlier.scheme),
        thin: scheme.map_or(earlier.thin, |scheme| {
            scheme == AutopartScheme::Lvm && args.raw("--type") == Some("thinp")
        }),
        fstype: args.text("--fstype").or(earlier.fstype),
        no_home: args.has("--nohome"),
        no_boot: args.has("--noboot"),
        no_swap: args.has("--noswap"),
        hibernation: args.has("--hibernation"),
        encryption: encryption(args),
    });
}

pub(super) fn reqpart(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    kickstart.storage.reqpart = Some(Reqpart { span: args.span, add_boot: args.has("--add-boot") });
}

pub(super) fn clearpart(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let clearpart = kickstart.storage.clearpart.get_or_insert_default();
    clearpart.span = args.span;
    let scope = args.last_of(&[
        ("--all", ClearScope::All),
        ("--linux", ClearScope::Linux),
        ("--none", ClearScope::None),
        ("--list", ClearScope::List(args.list("--list"))),
    ]);
    if let Some(scope) = scope {
        clearpart.scope = scope;
    }
    update_list(&mut clearpart.drives, args, "--drives");
    clearpart.disklabel = args.text("--disklabel");
    clearpart.init_label = args.has("--initlabel");
}

pub(super) fn ignoredisk(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    args.needs_one(&["--drives", "--only-use", "--interactive"]);
    args.exclusive(&["--drives", "--only-use"]);
    let ignoredisk = kickstart.storage.ignoredisk.get_or_insert_default();
    ignoredisk.span = args.span;
    update_list(&mut ignoredisk.drives, args, "--drives");
    update_list(&mut ignoredisk.only_use, args, "--only-use");
}

pub(super) fn part(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let on_part = args.text("--onpart");
    kickstart.storage.partitions.push(Partition {
        span: args.span,
        mount: mount(args),
        sizing: sizing(args),
        format: format(args),
        encryption: encryption(args),
        on_disk: args.text("--ondisk"),
        on_part: on_part.map(|device| device.strip_prefix("/dev/").unwrap_or(&device).to_owned()),
    });
}

pub(super) fn volgroup(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let members = args.positional_from(1);
    if members.is_empty() && !args.has("--useexisting") && !args.has("--noformat") {
        args.error(
            "",
            "`volgroup` names no physical volume",
            "write, for example, `volgroup system pv.01`",
        );
    }
    kickstart.storage.volume_groups.push(VolumeGroup {
        span: args.span,
        name: args.first_positional().unwrap_or_default(),
        members,
        pe_size_kib: positive(args, "--pesize"),
        reserved_space_mib: positive(args, "--reserved-space"),
        reserved_percent: args.number("--reserved-percent"),
    });
}

pub(super) fn logvol(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    args.exclusive(&["--thin", "--thinpool"]);
    args.only_with("--thin", &["--poolname"]);
    args.only_with("--thinpool", &["--chunksize", "--metadatasize", "--profile"]);
    let pool_name = args.text("--poolname").filter(|_| args.has("--thin"));
    if args.has("--thin") && pool_name.is_none() {
        args.error("--thin", "a thin volume needs a pool", "add `--poolname=NAME`");
    }
    let thin_pool = args.has("--thinpool").then(|| ThinPool {
        chunk_size_kib: positive(args, "--chunksize"),
        metadata_size_mib: positive(args, "--metadatasize"),
        profile: args.text("--profile"),
    });
    kickstart.storage.logical_volumes.push(LogicalVolume {
        span: args.span,
        mount: mount(args),
        name: args.text("--name").unwrap_or_default(),
        volume_group: args.text("--vgname").unwrap_or_default(),
        pool_name,
        thin_pool,
        sizing: sizing(args),
        format: format(args),
        encryption: encryption(args),
    });
}

pub(super) fn btrfs(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    args.only_with("--subvol", &["--name", "--parent"]);
    let is_subvolume = args.has("--subvol");
    let subvolume = args.text("--name").filter(|_| is_subvolume);
    if is_subvolume && subvolume.is_none() {
        return args.error("--subvol", "a subvolume needs a name", "add `--name=NAME`");
    }
    let mut members = args.positional_from(1);
    if is_subvolume
        && members.is_empty()
        && let Some(parent) = args.text("--parent")
    {
        members.push(parent);
    }
    if members.is_empty() {
        let help = "end the line with the partitions, such as `btrfs.01`, or for a subvolume with `LABEL=name`";
        args.error("", "`btrfs` does not say what it lies on", help);
    }
    kickstart.storage.btrfs.push(Btrfs {
        span: args.span,
        mount: mount(args),
        members,
        subvolume,
        label: args.text("--label"),
        data: args.text("--data"),
        metadata: args.text("--metadata"),
        mkfs_options: args.text("--mkfsoptions"),
    });
}
