//! Takes the secrets that package scripts have made out of the tree, so that no two machines share them, and lists them
//! for the first boot to make again.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

use anyhow::Result;
use fs_err as fs;

use super::private_keys;
use crate::guest::first_boot::secret_patterns;
use crate::host::{Tree, ui};
use crate::platform::Family;

/// The secrets that the tree has before the scripts run, with their contents.
pub(super) struct Secrets {
    installed: BTreeMap<String, Vec<u8>>,
    since: SystemTime,
}

impl Secrets {
    pub(super) fn before_scripts(tree: &Tree) -> Result<Self> {
        let paths =
            secret_patterns().map(|group| files(tree, &group)).collect::<Result<Vec<_>>>()?;
        let read = |path: String| tree.read(&path).map(|contents| (path, contents));
        let installed = paths.concat().into_iter().map(read).collect::<Result<_>>()?;
        Ok(Self { installed, since: SystemTime::now() })
    }

    /// Removes the secrets that packages have made, and returns the list for the first boot. One that a script has
    /// written is the admin's choice, such as the key that a cluster shares, so it stays.
    pub(super) fn remove(&self, tree: &Tree, family: &Family) -> Result<Removed> {
        let mut removed = Removed { list: String::new(), kept: Vec::new(), since: self.since };
        let last_transaction = last_transaction(tree, family)?;
        for group in secret_patterns() {
            let paths = files(tree, &group)?;
            let mut is_own = false;
            for path in &paths {
                is_own |= match self.installed.get(path) {
                    Some(contents) => *contents != tree.read(path)?,
                    // A script may have installed its package.
                    None => !(self.since..=last_transaction).contains(&modified(tree, path)?),
                };
            }
            if is_own {
                removed.kept.extend(paths.into_iter().take(1));
                continue;
            }
            for path in paths {
                let file = fs::metadata(tree.resolve(&path)?)?;
                let (mode, owner, group) = (file.mode() & 0o7777, file.uid(), file.gid());
                removed.list += &format!("{mode:o} {owner}:{group} {path}\n");
                tree.remove(&path)?;
            }
        }
        Ok(removed)
    }
}

pub(super) struct Removed {
    /// A line with the mode, the owner and the path of each file.
    pub(super) list: String,
    /// The secrets that a script has written.
    kept: Vec<String>,
    since: SystemTime,
}

impl Removed {
    /// Names what each machine will make for itself, and warns of the keys that the finished `tree` still has.
    pub(super) fn report(&self, tree: &Tree) -> Result<()> {
        let paths: Vec<_> =
            self.list.lines().filter_map(|line| line.splitn(3, ' ').last()).collect();
        if !paths.is_empty() {
            ui::note(format!("each machine makes its own {} at its first boot", paths.join(", ")));
        }
        let mut left = private_keys::find(tree, self.since)?;
        left.extend(self.kept.iter().cloned());
        if !left.is_empty() {
            let lines: String =
                left.iter().map(|path| format!("\n  {}", ui::printable(path))).collect();
            ui::warn(format!(
                "the image holds private keys, which all its copies share and anyone with the file can read:{lines}\n\
                 Unless that is meant, remove them in %post, and have a unit make them at the first boot."
            ));
        }
        Ok(())
    }
}

/// Returns the regular files that match one of `patterns`. A link is no secret, and an empty file holds none.
fn files(tree: &Tree, patterns: &[&str]) -> Result<Vec<String>> {
    let mut files = Vec::new();
    for path in tree.find_all(patterns)? {
        let file = fs::symlink_metadata(tree.entry(&path)?)?;
        files.extend((file.is_file() && file.len() > 0).then_some(path));
    }
    Ok(files)
}

fn modified(tree: &Tree, path: &str) -> Result<SystemTime> {
    Ok(fs::metadata(tree.resolve(path)?)?.modified()?)
}

/// Returns when the package manager last wrote to its database.
fn last_transaction(tree: &Tree, family: &Family) -> Result<SystemTime> {
    let database = files(tree, family.package_database)?;
    database
        .iter()
        .try_fold(SystemTime::UNIX_EPOCH, |last, path| Ok(last.max(modified(tree, path)?)))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::platform::Target;

    const KEY: &str = "/etc/ssl/private/ssl-cert-snakeoil.key";
    const CERTIFICATE: &str = "/etc/ssl/certs/ssl-cert-snakeoil.pem";
    const MUNGE: &str = "/etc/munge/munge.key";
    const DATABASE: &str = "/var/lib/dpkg/status";

    #[test]
    fn what_a_package_made_is_removed_and_what_a_script_wrote_stays() {
        // Each case has the files that the scripts write, in order, and the secrets that are then removed.
        let cases: [(&[&str], &[&str]); 5] = [
            (&[], &[KEY, CERTIFICATE]),
            (&[CERTIFICATE], &[]),
            (&[MUNGE, DATABASE], &[MUNGE, KEY, CERTIFICATE]),
            (&[MUNGE], &[KEY, CERTIFICATE]),
            (&[MUNGE, DATABASE, MUNGE], &[KEY, CERTIFICATE]),
        ];
        for (written, expected) in cases {
            let folder = tempfile::tempdir().unwrap();
            let tree = Tree::new(folder.path());
            for path in [KEY, CERTIFICATE, DATABASE] {
                tree.write(path, "from a package", 0o640).unwrap();
            }
            let secrets = Secrets::before_scripts(&tree).unwrap();
            for (path, seconds) in written.iter().zip(1..) {
                tree.write(path, "from a script", 0o640).unwrap();
                let file = std::fs::File::open(tree.resolve(path).unwrap()).unwrap();
                file.set_modified(secrets.since + Duration::from_secs(seconds)).unwrap();
            }

            let family = Target::new("debian", None).unwrap().family;
            let removed = secrets.remove(&tree, family).unwrap();

            let listed: Vec<_> =
                removed.list.lines().map(|line| line.rsplit(' ').next().unwrap()).collect();
            assert_eq!(listed, expected, "{written:?}");
            assert!(removed.list.lines().all(|line| line.starts_with("640 ")));
            for path in [KEY, CERTIFICATE].iter().chain(written) {
                assert_eq!(tree.exists(path), !expected.contains(path), "{written:?}: {path}");
            }
        }
    }
}
