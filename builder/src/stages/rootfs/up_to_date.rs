//! Does the work that systemd does after a change of `/usr`, so that the first boot need not.

use anyhow::Result;

use crate::host::Tree;

/// Each unit with the program that it runs, if the image needs that run.
const UNITS: [(&str, &[&str]); 5] = [
    ("ldconfig.service", &["ldconfig", "-X"]),
    ("systemd-journal-catalog-update.service", &["journalctl", "--update-catalog"]),
    ("systemd-sysusers.service", &["systemd-sysusers"]),
    // It has nothing to do unless the image has one of `OWN_HWDB`.
    ("systemd-hwdb-update.service", &[]),
    ("systemd-update-done.service", &[]),
];
const OWN_HWDB: [&str; 2] = ["/etc/udev/hwdb.d/*", "/etc/udev/hwdb.bin"];
/// systemd compares their times with that of `/usr`.
const STAMPS: [&str; 2] = ["/etc/.updated", "/var/.updated"];

/// Leaves all to the first boot if any part cannot be done here.
pub(super) fn make(tree: &Tree) -> Result<()> {
    if has_other_work(tree)? {
        return Ok(());
    }
    for (unit, words) in UNITS {
        let Some((program, arguments)) = words.split_first() else { continue };
        let is_installed = tree.exists(format!("/usr/lib/systemd/system/{unit}"));
        if is_installed && !tree.command(program).args(arguments).status(|_| {})?.status.success() {
            return Ok(());
        }
    }
    STAMPS.iter().try_for_each(|stamp| tree.write(stamp, "", 0o644))
}

fn has_other_work(tree: &Tree) -> Result<bool> {
    for folder in ["/etc/systemd/system", "/usr/lib/systemd/system"] {
        for file in
            [tree.find(&format!("{folder}/*.service"))?, tree.find(&format!("{folder}/*.d/*"))?]
                .concat()
        {
            let is_known =
                UNITS.iter().any(|(unit, _)| file == format!("/usr/lib/systemd/system/{unit}"));
            let changes_known = !is_known && UNITS.iter().any(|(unit, _)| file.contains(unit));
            let waits = tree.read_text(&file).is_ok_and(|text| text.contains("NeedsUpdate="));
            if changes_known || waits && !is_known {
                return Ok(true);
            }
        }
    }
    let own_hwdb = OWN_HWDB.iter().map(|it| tree.find(it)).collect::<Result<Vec<_>>>()?.concat();
    Ok(!own_hwdb.is_empty() || !tree.exists("/usr/lib/udev/hwdb.bin"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_that_the_build_cannot_do_is_left_to_the_first_boot() {
        let waits = "[Unit]\nConditionNeedsUpdate=|/etc\n";
        let cases = [
            ("/usr/lib/systemd/system/ldconfig.service", waits, false),
            ("/usr/lib/systemd/system/other.service", "[Unit]\n", false),
            ("/usr/lib/systemd/system/other.service", waits, true),
            ("/etc/systemd/system/other.service.d/own.conf", waits, true),
            ("/etc/systemd/system/ldconfig.service.d/own.conf", "[Service]\n", true),
            ("/etc/udev/hwdb.d/own.hwdb", "", true),
        ];
        for (file, text, expected) in cases {
            let folder = tempfile::tempdir().unwrap();
            let tree = Tree::new(folder.path());
            tree.write("/usr/lib/udev/hwdb.bin", "", 0o444).unwrap();
            tree.write(file, text, 0o644).unwrap();
            assert_eq!(has_other_work(&tree).unwrap(), expected, "{file}");
        }
    }
}
