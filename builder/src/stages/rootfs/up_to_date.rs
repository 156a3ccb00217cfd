//! Does the work that systemd does after a change of `/usr`, so that the first boot need not.

use anyhow::Result;

use crate::host::Tree;

/// The units that systemd runs after an update, each with the command that does its work here, if one is needed.
const UNITS: [(&str, &[&str]); 5] = [
    ("ldconfig.service", &["ldconfig", "-X"]),
    ("systemd-journal-catalog-update.service", &["journalctl", "--update-catalog"]),
    ("systemd-sysusers.service", &["systemd-sysusers"]),
    // This unit has nothing to do unless the image has a file that matches `OWN_HWDB`.
    ("systemd-hwdb-update.service", &[]),
    ("systemd-update-done.service", &[]),
];
const OWN_HWDB: [&str; 2] = ["/etc/udev/hwdb.d/*", "/etc/udev/hwdb.bin"];
/// systemd runs those units if `/usr` is newer than these stamp files.
const STAMPS: [&str; 2] = ["/etc/.updated", "/var/.updated"];

/// Runs the commands of the update units, and writes the stamp files. If any of the work cannot be done here, it writes
/// no stamps, so that the first boot does all of it.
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

/// Whether the first boot has update work that [`make`] cannot do: an unknown or overridden update unit, or a hardware
/// database that must be compiled.
fn has_other_work(tree: &Tree) -> Result<bool> {
    for folder in ["/etc/systemd/system", "/usr/lib/systemd/system"] {
        for file in tree.find_all(&[&format!("{folder}/*.service"), &format!("{folder}/*.d/*")])? {
            let is_known =
                UNITS.iter().any(|(unit, _)| file == format!("/usr/lib/systemd/system/{unit}"));
            let overrides_known = !is_known && UNITS.iter().any(|(unit, _)| file.contains(unit));
            let needs_update =
                tree.read_text(&file).is_ok_and(|text| text.contains("NeedsUpdate="));
            if overrides_known || (needs_update && !is_known) {
                return Ok(true);
            }
        }
    }
    Ok(!tree.find_all(&OWN_HWDB)?.is_empty() || !tree.exists("/usr/lib/udev/hwdb.bin"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_that_the_build_cannot_do_is_left_to_the_first_boot() {
        let needs_update = "[Unit]\nConditionNeedsUpdate=|/etc\n";
        let cases = [
            ("/usr/lib/systemd/system/ldconfig.service", needs_update, false),
            ("/usr/lib/systemd/system/other.service", "[Unit]\n", false),
            ("/usr/lib/systemd/system/other.service", needs_update, true),
            ("/etc/systemd/system/other.service.d/own.conf", needs_update, true),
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
