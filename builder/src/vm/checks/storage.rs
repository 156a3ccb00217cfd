//! Checks that every volume is mounted and every swap area is in use, as the plan and the guest's fstab specify.

use std::collections::BTreeSet;

use serde::Deserialize;

use crate::vm::probe::Sections;
use crate::vm::report::Check;
use crate::vm::{Expectations, Mount};

/// The mount options that the kernel reports just as they were given, each paired with its opposite.
const FLAGS: [(&str, &str); 7] = [
    ("ro", "rw"),
    ("nodev", "dev"),
    ("nosuid", "suid"),
    ("noexec", "exec"),
    ("noatime", "atime"),
    ("nodiratime", "diratime"),
    ("sync", "async"),
];

/// A row of `findmnt --json`.
#[derive(Deserialize)]
struct Row {
    target: Option<String>,
    source: Option<String>,
    fstype: Option<String>,
    uuid: Option<String>,
    options: Option<String>,
}

impl Row {
    fn to_mount(&self) -> Mount {
        let text = |field: &Option<String>| field.clone().unwrap_or_default();
        Mount {
            path: text(&self.target),
            fs_type: text(&self.fstype),
            uuid: self.uuid.clone(),
            options: text(&self.options),
        }
    }

    fn is_swap(&self) -> bool {
        self.fstype.as_deref() == Some("swap")
    }

    fn is_optional(&self) -> bool {
        let mut options = self.options.as_deref().unwrap_or_default().split(',');
        options.any(|option| matches!(option, "noauto" | "nofail"))
    }
}

fn table(facts: &Sections, name: &str) -> Vec<Row> {
    #[derive(Deserialize)]
    struct Table {
        filesystems: Vec<Row>,
    }
    serde_json::from_str::<Table>(facts.text(name))
        .map_or_else(|_| Vec::new(), |table| table.filesystems)
}

pub(in crate::vm) fn check(facts: &Sections, expectations: &Expectations) -> [Check; 2] {
    let fstab = table(facts, "fstab").into_iter().filter(|row| !row.is_optional());
    let (swap_rows, mount_rows): (Vec<Row>, Vec<Row>) = fstab.partition(Row::is_swap);
    [
        Check::of("mounts", mounts(facts, &expectations.mounts, &mount_rows)),
        swaps(facts, &expectations.swaps, &swap_rows),
    ]
}

fn mounts(facts: &Sections, planned: &[Mount], fstab: &[Row]) -> Result<String, String> {
    let mounted: Vec<Mount> = table(facts, "mounts").iter().map(Row::to_mount).collect();
    if mounted.is_empty() {
        return Err("the guest could not list its mounts; it needs findmnt".into());
    }
    let (mut faults, mut found) = (BTreeSet::new(), BTreeSet::new());
    for wanted in planned.iter().cloned().chain(fstab.iter().map(Row::to_mount)) {
        let path = wanted.path.trim_end_matches('/');
        // Of several mounts on one path, the last is the visible one.
        match mounted.iter().rfind(|mount| mount.path.trim_end_matches('/') == path) {
            None => faults.extend([format!("{} is not mounted", wanted.path)]),
            Some(actual) => {
                found.insert(format!("{} ({})", actual.path, actual.fs_type));
                let differences = differences(&wanted, actual);
                faults.extend(differences.iter().map(|fault| format!("{} {fault}", wanted.path)));
            }
        }
    }
    match (faults.is_empty(), found.is_empty()) {
        (true, true) => Ok("fstab names none".into()),
        (true, false) => Ok(Vec::from_iter(found).join(", ")),
        (false, _) => Err(Vec::from_iter(faults).join("\n")),
    }
}

fn differences(wanted: &Mount, actual: &Mount) -> Vec<String> {
    let mut faults = Vec::new();
    let is_bind = wanted.options.split(',').any(|option| matches!(option, "bind" | "rbind"));
    let types: Vec<&str> = wanted.fs_type.split(',').collect();
    if !is_bind && !types.contains(&"auto") && !types.contains(&actual.fs_type.as_str()) {
        faults.push(format!("is {}, not {}", actual.fs_type, wanted.fs_type));
    }
    let actual_uuid = actual.uuid.as_deref().unwrap_or("none");
    if let Some(uuid) = wanted.uuid.as_ref().filter(|uuid| !uuid.eq_ignore_ascii_case(actual_uuid))
    {
        faults.push(format!("has UUID {actual_uuid}, not {uuid}"));
    }
    for (flag, opposite) in FLAGS {
        let is_set = |mount: &Mount| {
            mount.options.split(',').rfind(|&option| option == flag || option == opposite)
                == Some(flag)
        };
        match (is_set(wanted), is_set(actual)) {
            (true, false) => faults.push(format!("lacks the option {flag}")),
            (false, true) if flag == "ro" => faults.push("is read-only".into()),
            _ => {}
        }
    }
    if let Some(name) = subvolume(wanted).filter(|&name| Some(name) != subvolume(actual)) {
        faults.push(format!("is not the subvolume {name}"));
    }
    faults
}

fn subvolume(mount: &Mount) -> Option<&str> {
    let name = mount.options.split(',').find_map(|option| option.strip_prefix("subvol="))?;
    Some(name.trim_matches('/'))
}

fn swaps(facts: &Sections, planned: &[String], fstab: &[Row]) -> Check {
    // fstab may name a swap area by its path, if it is a file or a device that has no UUID.
    let named = fstab.iter().filter_map(|row| row.uuid.as_ref().or(row.source.as_ref()));
    let wanted: BTreeSet<&str> = planned.iter().chain(named).map(String::as_str).collect();
    if wanted.is_empty() {
        return Check::skipped("swap", "the image has none");
    }
    // The section has each area's path, and then each one's UUID.
    let active: Vec<String> =
        facts.rows("swaps").filter_map(|row| Some(row.first()?.replace(r"\040", " "))).collect();
    let missing: Vec<&str> = wanted
        .iter()
        .filter(|name| !active.iter().any(|other| other.eq_ignore_ascii_case(name)))
        .copied()
        .collect();
    match missing[..] {
        [] => Check::passed("swap", format!("{} in use", wanted.len())),
        _ => Check::failed("swap", format!("not in use: {}", missing.join(", "))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vm::report::Outcome;

    const FACTS: &str = r#"@@ mounts
{"filesystems": [
 {"target": "/", "source": "/dev/a", "fstype": "btrfs", "uuid": "aa", "options": "rw,subvol=/root"},
 {"target": "/my data", "source": "systemd-1", "fstype": "autofs", "uuid": null, "options": "rw"},
 {"target": "/my data", "source": "/dev/b", "fstype": "xfs", "uuid": "bb", "options": "ro,nodev"}]}
@@ fstab
{"filesystems": [
 {"target": "/nfs", "source": "a:/b", "fstype": "nfs", "uuid": null, "options": "nofail"},
 {"target": "none", "source": "/swap file", "fstype": "swap", "uuid": null, "options": "sw"}]}
@@ swaps
/swap\040file file 100 0 -2
/dev/c partition 100 0 -3

cc
"#;

    #[test]
    fn mounts_are_compared_with_the_plan() {
        let cases = [
            ("/", "btrfs", "AA", "defaults,subvol=root,noexec,exec", Ok("/ (btrfs)")),
            ("/my data", "xfs", "bb", "ro,nodev,x-systemd.automount", Ok("/my data (xfs)")),
            ("/home", "xfs", "bb", "", Err("/home is not mounted")),
            ("/", "xfs", "aa", "", Err("/ is btrfs, not xfs")),
            ("/", "btrfs", "bb", "", Err("/ has UUID aa, not bb")),
            ("/", "btrfs", "aa", "nosuid", Err("/ lacks the option nosuid")),
            ("/", "btrfs", "aa", "subvol=home", Err("/ is not the subvolume home")),
            ("/my data", "xfs", "bb", "defaults", Err("/my data is read-only")),
        ];
        for (path, fs_type, uuid, options, expected) in cases {
            let [path, fs_type, uuid, options] = [path, fs_type, uuid, options].map(String::from);
            let mounts = vec![Mount { path, fs_type, uuid: Some(uuid), options }];
            let [check, _] =
                check(&Sections::parse(FACTS), &Expectations { mounts, ..Default::default() });
            let detail = check.detail.as_str();
            assert_eq!(
                if check.outcome == Outcome::Passed { Ok(detail) } else { Err(detail) },
                expected
            );
        }
    }

    #[test]
    fn swap_areas_must_be_in_use() {
        for (uuid, detail) in [("cc", "2 in use"), ("dd", "not in use: dd")] {
            let expectations = Expectations { swaps: vec![uuid.into()], ..Default::default() };
            assert_eq!(check(&Sections::parse(FACTS), &expectations)[1].detail, detail);
        }
    }
}
