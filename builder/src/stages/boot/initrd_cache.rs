//! Computes the cache key of an initrd from the contents of every file that dracut may read.

use std::path::Path;

use anyhow::Result;

use crate::host::{Tree, cache};

pub(super) const KIND: &str = "initrds";
/// The files that the key leaves out. dracut mentions them, but a generic initrd takes nothing from them, and they
/// differ in every build.
const NOT_FOR_GENERIC: [&str; 6] = [
    "etc/NetworkManager/system-connections",
    "etc/crypttab",
    "etc/default/grub",
    "etc/fstab",
    "etc/kernel/cmdline",
    "etc/.pwd.lock",
];
/// The dracut settings that can pull in any file. If the image uses one of them, the key covers the whole tree.
const OPEN_ENDED: [&str; 4] = ["install_items", "install_optional_items", "fstab", "include"];

/// Returns a digest of dracut's `arguments`, of `/usr`, and of each entry in `/etc` that dracut's own files mention.
pub(super) fn key(tree: &Tree, arguments: &[String]) -> Result<String> {
    let text = |patterns: &[&str]| -> Result<String> {
        let files =
            patterns.iter().map(|pattern| tree.find(pattern)).collect::<Result<Vec<_>>>()?.concat();
        Ok(files
            .iter()
            .flat_map(|file| tree.read(file))
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
            .collect())
    };
    let settings = text(&["/etc/dracut.conf", "/etc/dracut.conf.d/*.conf"])?;
    let takes_anything = OPEN_ENDED.iter().any(|word| settings.contains(word));
    let code = text(&[
        "/usr/bin/dracut",
        "/usr/lib/dracut/*.sh",
        "/usr/lib/dracut/*/*.conf",
        "/usr/lib/dracut/modules.d/*/module-setup.sh",
    ])?;
    let is_input = |path: &Path| {
        let mut names = path.iter().map(|name| name.to_string_lossy());
        match (names.next().as_deref(), names.next(), names.next()) {
            _ if takes_anything => true,
            _ if NOT_FOR_GENERIC.iter().any(|ignored| path == Path::new(ignored)) => false,
            (Some("etc"), Some(name), None) => {
                name == "alternatives"
                    || code.contains(name.split(['.', '-']).next().unwrap_or_default())
            }
            (top, ..) => matches!(top, Some("usr" | "etc")),
        }
    };
    Ok(cache::digest(format!(
        "{arguments:?} {:?} {}",
        tree.epoch().seconds(),
        cache::fingerprint(tree.root(), is_input)?
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_dracut_may_read_changes_the_key() {
        let folder = tempfile::tempdir().unwrap();
        let tree = Tree::new(folder.path());
        tree.write("/usr/bin/dracut", "inst /etc/modprobe.d/*.conf /etc/fstab", 0o755).unwrap();
        tree.make_dir("/etc").unwrap();
        let cases = [
            ("/etc/motd", "", false),
            ("/etc/fstab", "", false),
            ("/root/file", "", false),
            ("/etc/modprobe.d/a.conf", "a", true),
            ("/etc/modprobe.d/a.conf", "b", true),
            ("/usr/lib/udev/rules.d/a.rules", "", true),
            ("/etc/dracut.conf.d/a.conf", "install_items+=' /root/file '", true),
            ("/root/file", "new", true),
        ];
        for (file, text, changes) in cases {
            let before = key(&tree, &[]).unwrap();
            tree.write(file, text, 0o644).unwrap();
            assert_eq!(key(&tree, &[]).unwrap() != before, changes, "{file}");
        }
    }
}
