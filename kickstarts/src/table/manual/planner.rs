//! What ksbake's planner does with the commands and options that it does not simply apply.
//!
//! The table describes the parser, which records all of these in the model. The manual describes
//! `ksbake check`, so it needs the planner's part too. `tests/quick/check/support.rs` tests the
//! finished page against that command.

/// The cells that say what happens to a command or option.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Verdict {
    pub(super) outcome: &'static str,
    /// The reason for the outcome, or its limit.
    pub(super) note: &'static str,
    pub(super) remedy: &'static str,
}

pub(super) const fn applied(note: &'static str) -> Verdict {
    Verdict { outcome: "applied", note, remedy: "" }
}

pub(super) const fn accepted(note: &'static str) -> Verdict {
    Verdict { outcome: "accepted", note, remedy: "" }
}

pub(super) const fn refused(note: &'static str, remedy: &'static str) -> Verdict {
    Verdict { outcome: "refused", note, remedy }
}

const fn some_values(note: &'static str) -> Verdict {
    Verdict { outcome: "applied with some values", note, remedy: "" }
}

const fn not_for_debian(note: &'static str, remedy: &'static str) -> Verdict {
    Verdict { outcome: "applied for Fedora and EL, refused for Debian", note, remedy }
}

/// In place of an option, this stands for the command itself. Its arguments and options share its
/// verdict unless they have one of their own.
pub(super) const COMMAND: &str = "";

/// Each entry gives one verdict to the listed options of all the listed commands. A positional
/// argument is listed as the table writes it.
pub(super) const VERDICTS: &[(&[&str], &[&str], Verdict)] = &[
    (
        &["%packages"],
        &["--multilib"],
        not_for_debian(
            "apt has no counterpart",
            "add the architecture and its packages in `%post`",
        ),
    ),
    (&["%packages"], &["--ignorebroken"], applied("only with dnf")),
    (&["%addon"], &[COMMAND], some_values("only those for kdump and OpenSCAP")),
    (
        &["auth"],
        &[COMMAND],
        some_values(
            "any for EL 9; elsewhere only today's defaults, such as `--enableshadow` and `--passalgo=sha512`",
        ),
    ),
    (
        &["authselect"],
        &[COMMAND],
        not_for_debian("Debian has no authselect", "run `pam-auth-update` in `%post`"),
    ),
    (&["bootloader"], &["--append"], some_values("any kernel argument but `root=`")),
    (&["bootloader"], &["--iscrypted", "--md5pass"], some_values("only a PBKDF2 hash of GRUB 2")),
    (
        &["firstboot"],
        &["--enabled", "--reconfig"],
        Verdict {
            outcome: "applied for Fedora and EL 9, accepted for Debian and EL 10",
            note: "Debian and EL 10 have no initial-setup, and ask only for a missing account",
            remedy: "",
        },
    ),
    (&["network"], &["--gateway", "--ipv6gateway"], applied("only with a static address")),
    (&["network"], &["--bondopts"], some_values("only NetworkManager's bond options")),
    (
        &["network"],
        &["--bridgeopts"],
        some_values("only common ones, such as `stp` and `priority`"),
    ),
    (&["network"], &["--interfacename"], some_values("only the name of a VLAN, with `--vlanid`")),
    (&["network"], &["--bindto"], accepted("only a MAC address as `--device` binds a connection")),
    (
        &["cdrom", "harddrive", "nfs"],
        &[COMMAND],
        applied("it selects the distribution's own repositories"),
    ),
    (&["harddrive", "nfs"], &["--dir"], applied("it may tell the distribution and release")),
    (&["text", "rdp", "vnc"], &[COMMAND], applied("the image boots to a text console")),
    (&["graphical"], &[COMMAND], applied("it undoes `text`")),
    (
        &["module"],
        &[COMMAND],
        not_for_debian(
            "Debian has no module streams",
            "choose a version in `%packages`, as `NAME=VERSION` or `NAME/SUITE`",
        ),
    ),
    (&["repo"], &["--name"], some_values("without a URL, only one of the distribution's own")),
    (&["repo"], &["--baseurl"], some_values(URL_SCHEMES)),
    (&["url"], &["--url"], some_values(URL_SCHEMES)),
    (
        &["repo", "url"],
        &["--mirrorlist", "--metalink"],
        not_for_debian("apt reads neither", "write `\"URL SUITE COMPONENT...\"` as the base URL"),
    ),
    (
        &["repo"],
        &["--cost", "--includepkgs", "--excludepkgs"],
        not_for_debian(
            "apt has no counterpart",
            "choose in `%packages` with `NAME/SUITE`, `NAME=VERSION` or `-NAME`",
        ),
    ),
    (
        &["repo", "url"],
        &["--sslcacert", "--sslclientcert", "--sslclientkey"],
        applied("they name files of the build host"),
    ),
    (&["autopart"], &["--fstype"], some_values("xfs, ext2, ext3, ext4 or btrfs")),
    (&["autopart", "logvol", "part"], &["--cipher"], some_values("only `aes-xts-plain64`")),
    (&["btrfs"], &["MOUNT MEMBER..."], some_values("only one partition for each volume")),
    (&["btrfs"], &["--mkfsoptions"], some_values("none that sets the UUID")),
    (
        &["logvol", "part"],
        &["--mkfsoptions"],
        some_values("none that sets the UUID, and for FAT only `-F 32`"),
    ),
    (&["clearpart"], &[COMMAND], applied("only to the partitions that `%pre` makes")),
    (&["clearpart"], &["--drives"], accepted(ONE_DISK)),
    (&["clearpart"], &["--disklabel", "--initlabel"], accepted("the disk always gets a GPT")),
    (&["ignoredisk"], &[COMMAND], accepted(ONE_DISK)),
    (&["logvol"], &["--fstype"], some_values("xfs, ext2, ext3, ext4, btrfs, vfat or swap")),
    (
        &["logvol", "part"],
        &["--recommended", "--hibernation"],
        some_values("only for swap and `/boot`"),
    ),
    (&["logvol", "part"], &["--fsprofile"], applied("only to ext2, ext3 and ext4")),
    (
        &["logvol", "part"],
        &["--encrypted"],
        some_values("not for the ESP, or the volume that holds `/boot`"),
    ),
    (&["logvol"], &["--chunksize"], some_values("a multiple of 64 KiB, up to 1 GiB")),
    (&["logvol"], &["--metadatasize"], some_values("from 2 to 16192 MiB")),
    (&["logvol"], &["--profile"], some_values("`thin-generic` or `thin-performance`")),
    (&["part"], &["MOUNT"], some_values("any but `raid.ID`")),
    (
        &["part"],
        &["--fstype"],
        some_values("xfs, ext2, ext3, ext4, btrfs, vfat, efi, swap, tmpfs, biosboot or prepboot"),
    ),
    (
        &["part"],
        &["--ondisk"],
        Verdict {
            outcome: "accepted with some values",
            note: "only if one disk fits what all partitions name",
            remedy: "",
        },
    ),
    (&["part"], &["--onpart"], some_values("only a partition that `%pre` makes")),
    (&["part"], &["--noformat"], accepted("the volume is formatted all the same")),
    (&["volgroup"], &["--pesize"], some_values("a power of two from 4 KiB to 16 GiB")),
];

const ONE_DISK: &str = "an image has one disk";
const URL_SCHEMES: &str =
    "`http`, `https`, `ftp` and `file` URLs; one of NFS or `/run/install` counts as a medium";

/// Returns the verdict on `option` of `command`, if the planner has one of its own.
pub(super) fn verdict(command: &str, option: &str) -> Option<Verdict> {
    let entry = VERDICTS
        .iter()
        .find(|(commands, options, _)| commands.contains(&command) && options.contains(&option));
    entry.map(|(.., verdict)| *verdict)
}
