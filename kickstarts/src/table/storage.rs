//! Lists the commands that lay out the disk.

use super::refused::RAID;
use super::{
    COUNT, Command, MANY, MIB, Opt, Refusal, Value, applied, because, choice, flag, name, opt,
    secret, text,
};

const NEW_DISK: Refusal = because(
    "the disk starts empty, so there is nothing to reuse",
    "remove the option, and give a size",
);
const ESCROW: Refusal = because(
    "key escrow is not supported",
    "remove the option, and add a recovery key on the running machine",
);
const OPAL: Refusal = because(
    "a virtual disk has no hardware encryption",
    "use `--luks-version=luks2` with `--passphrase`",
);
const CACHE: Refusal = because("a cached volume needs a second disk", "remove the option");

const STRATIS: Refusal = because("Stratis is not supported", "use `--type=thinp`");

const SIZING: &[Opt] = &[
    opt("--size", MIB),
    flag("--grow"),
    opt("--maxsize", MIB),
    flag("--recommended"),
    flag("--hibernation"),
];

const FORMAT: &[Opt] =
    &[name("--label"), text("--fsoptions"), text("--mkfsoptions"), name("--fsprofile")];

const ENCRYPTION: &[Opt] = &[
    flag("--encrypted"),
    secret("--passphrase"),
    name("--cipher"),
    choice("--luks-version", &["luks1", "luks2", "luks2-hw-opal", "luks2-hw-opal-only"])
        .refusing(&["luks2-hw-opal", "luks2-hw-opal-only"], OPAL),
    choice("--pbkdf", &["pbkdf2", "argon2i", "argon2id"]),
    opt("--pbkdf-memory", Value::Number(0, u32::MAX, "KiB")),
    opt("--pbkdf-time", Value::Number(0, u32::MAX, "milliseconds")),
    opt("--pbkdf-iterations", COUNT),
    text("--escrowcert").refused(ESCROW),
    flag("--backuppassphrase").refused(ESCROW),
];

const HARDWARE_ENCRYPTION: &[Opt] = &[secret("--hw-passphrase").refused(OPAL)];

const REUSE: &[Opt] =
    &[flag("--noformat").refused(NEW_DISK), flag("--useexisting").refused(NEW_DISK)];

const fn btrfs_level(names: &'static str) -> Opt {
    const LEVELS: &[&str] =
        &["single", "dup", "raid0", "raid1", "raid10", "raid5", "raid6", "0", "1", "10", "5", "6"];
    choice(names, LEVELS).refusing(LEVELS.split_at(2).1, RAID)
}

pub(super) const COMMANDS: &[Command] = &[
    applied(&["autopart"]).with(&[
        &[
            choice("--type", &["plain", "partition", "lvm", "btrfs", "thinp", "stratis"])
                .refusing(&["stratis"], STRATIS),
            flag("--nolvm"),
            name("--fstype"),
            flag("--nohome"),
            flag("--noboot"),
            flag("--noswap"),
            flag("--hibernation"),
        ],
        ENCRYPTION,
        HARDWARE_ENCRYPTION,
    ]),
    applied(&["btrfs"]).takes("MOUNT MEMBER...", Value::Name, 1, MANY).with(&[
        &[
            name("--label"),
            flag("--subvol"),
            name("--name"),
            name("--parent"),
            btrfs_level("--data"),
            btrfs_level("--metadata"),
            text("--mkfsoptions"),
        ],
        REUSE,
    ]),
    applied(&["clearpart"]).with(&[&[
        flag("--all"),
        flag("--linux"),
        flag("--none"),
        name("--list"),
        name("--drives"),
        name("--disklabel"),
        flag("--initlabel"),
        flag("--cdl").accepted("it concerns only the DASD disks of IBM Z"),
    ]]),
    applied(&["ignoredisk"]).with(&[&[
        name("--drives"),
        name("--only-use"),
        flag("--interactive").accepted("an image has one disk, so there is nothing to ask"),
    ]]),
    applied(&["logvol"]).takes("MOUNT", Value::Name, 1, 1).with(&[
        &[
            name("--name").required(),
            name("--vgname").required(),
            name("--fstype"),
            opt("--percent", Value::Number(1, 100, "")),
        ],
        SIZING,
        FORMAT,
        ENCRYPTION,
        REUSE,
        &[
            flag("--resize").refused(NEW_DISK),
            flag("--thin"),
            flag("--thinpool"),
            name("--poolname"),
            opt("--chunksize", Value::Number(0, u32::MAX, "KiB")),
            opt("--metadatasize", MIB),
            name("--profile"),
            name("--cachesize").refused(CACHE),
            name("--cachemode").refused(CACHE),
            name("--cachepvs").refused(CACHE),
        ],
    ]),
    applied(&["part", "partition"]).takes("MOUNT", Value::Name, 1, 1).with(&[
        &[
            name("--fstype --type"),
            name("--ondisk --ondrive"),
            name("--onpart --usepart"),
            flag("--noformat"),
        ],
        SIZING,
        FORMAT,
        ENCRYPTION,
        HARDWARE_ENCRYPTION,
        &[
            flag("--asprimary").accepted("every GPT partition is primary"),
            flag("--active").accepted("Anaconda ignores it too"),
            flag("--resize").refused(NEW_DISK),
            name("--onbiosdisk")
                .refused(because("an image has no BIOS disk numbers", "remove the option")),
        ],
    ]),
    applied(&["reqpart"]).with(&[&[flag("--add-boot")]]),
    applied(&["volgroup"]).takes("NAME PV...", Value::Name, 1, MANY).with(&[
        &[
            opt("--pesize", Value::Number(0, u32::MAX, "KiB")),
            opt("--reserved-space", MIB),
            opt("--reserved-percent", Value::Number(1, 99, "")),
        ],
        REUSE,
    ]),
];
