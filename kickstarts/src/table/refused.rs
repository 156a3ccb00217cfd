//! Lists the commands that ask for something that cannot be built, whatever their options.

use super::{Command, Refusal, because, refused};

pub(super) const RAID: Refusal = because(
    "RAID needs several disks, and an image has one",
    "use plain partitions or LVM, and mirror the host's storage",
);

const OTHER_DISKS: Refusal = because(
    "an image has one virtual disk and no other storage",
    "delete the line, and attach the storage to the running machine",
);
const NOT_PACKAGES: Refusal = because(
    "images are built from packages, not from ostree, container or live images",
    "use `url` and `%packages`",
);
const NO_SYSTEM: Refusal = because("there is no installed system to work on", "delete the line");

pub(super) const COMMANDS: &[Command] = &[
    refused(&["bootc", "liveimg", "ostreecontainer", "ostreesetup"], NOT_PACKAGES),
    refused(&["dmraid", "raid"], RAID),
    refused(
        &["driverdisk"],
        because(
            "driver disks are not read",
            "add the driver's repository with `repo`, and its package to `%packages`",
        ),
    ),
    refused(&["fcoe", "iscsi", "iscsiname", "multipath", "nvdimm", "zfcp"], OTHER_DISKS),
    refused(
        &["mount"],
        because(
            "it assigns devices that already exist",
            "use `part`, with `--onpart` for a partition that `%pre` makes",
        ),
    ),
    refused(
        &["realm"],
        because(
            "every copy of the image would share one machine account",
            "join the domain at first boot",
        ),
    ),
    refused(&["rescue", "upgrade"], NO_SYSTEM),
    refused(
        &["rhsm"],
        because(
            "every copy of the image would share one registration",
            "name repositories with `url` and `repo`, and register at first boot",
        ),
    ),
    refused(
        &["snapshot"],
        because("LVM snapshots are not made", "run `lvcreate --snapshot` at first boot"),
    ),
    refused(&["stratisfs", "stratispool"], because("Stratis is not supported", "use LVM or btrfs")),
];
