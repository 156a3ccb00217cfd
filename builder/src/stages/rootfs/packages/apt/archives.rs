//! The cache of downloaded Debian packages. apt checks a download against the signed index, but trusts any cached file
//! of the right size. We therefore record each file's digest, and delete files that no longer match it.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::SystemTime;

use anyhow::Result;
use fs_err::{self as fs, DirEntry};

use crate::host::cache::{self, Cache, Locked};
use crate::host::on_all_cores;

/// The file that records the digests, in the format of `sha256sum`.
const DIGESTS: &str = "SHA256SUMS";

/// Returns the name that apt gives a package in its cache.
pub(super) fn file_name([name, version, arch]: [&str; 3]) -> String {
    format!("{name}_{}_{arch}.deb", version.replace(':', "%3a"))
}

pub(super) struct Archives(Locked);

impl Archives {
    /// Locks the cache folder for `repositories`, and deletes packages that do not match a recorded digest. Each set of
    /// repositories has its own folder, as two sets may use the same file name for different packages.
    pub(super) fn open(cache: &Cache, repositories: &str) -> Result<Self> {
        let archives = Self(cache.lock(&format!("apt/{}", &cache::digest(repositories)[..16]))?);
        fs::create_dir_all(archives.path().join("partial"))?;
        // Unpacking apt's own package resets the time of the folder, so this file records the use.
        let list = archives.path().join(DIGESTS);
        fs::File::options()
            .create(true)
            .append(true)
            .open(&list)?
            .set_modified(SystemTime::now())?;
        let recorded = fs::read(list)?;
        let recorded = String::from_utf8_lossy(&recorded);
        let recorded: BTreeMap<&str, &str> = recorded
            .lines()
            .filter_map(|line| line.split_once("  "))
            .map(|(digest, name)| (name, digest))
            .collect();
        for (name, digest) in archives.digests()? {
            let file = archives.path().join(&name);
            match recorded.get(&*name) {
                Some(known) if *known == digest => {}
                Some(_) => fs::remove_file(file)?,
                // A killed build has left this one. apt verifies what it finds among its partial downloads.
                None => fs::rename(file, archives.path().join("partial").join(name))?,
            }
        }
        Ok(archives)
    }

    pub(super) fn path(&self) -> &Path {
        self.0.path()
    }

    /// Hard-links packages from the other cache folders into this one, if their digests appear in `lists`, which are
    /// the texts of `Packages` indexes.
    pub(super) fn link_listed_in(&self, lists: &[String]) -> Result<()> {
        let listed: LazyCell<BTreeSet<&str>, _> = LazyCell::new(|| {
            lists
                .iter()
                .flat_map(|list| list.lines())
                .filter_map(|line| line.strip_prefix("SHA256: "))
                .collect()
        });
        for folder in fs::read_dir(self.path().join(".."))? {
            let folder = folder?.path();
            let recorded = fs::read_to_string(folder.join(DIGESTS)).unwrap_or_default();
            for (digest, name) in recorded.lines().filter_map(|line| line.split_once("  ")) {
                let own = self.path().join(name);
                // Another build may be changing that folder, so the digest is checked on our own link.
                if !own.exists()
                    && listed.contains(digest)
                    && fs::hard_link(folder.join(name), &own).is_ok()
                    && cache::file_digest(&own)? != digest
                {
                    fs::remove_file(own)?;
                }
            }
        }
        Ok(())
    }

    /// Records the digest of every package. apt moves a download here only once it has verified it, so this is right
    /// even after apt has failed.
    pub(super) fn record(&self) -> Result<()> {
        let lines: String =
            self.digests()?.iter().map(|(name, digest)| format!("{digest}  {name}\n")).collect();
        Ok(fs::write(self.path().join(DIGESTS), lines)?)
    }

    /// Returns the file name and the digest of each package.
    fn digests(&self) -> Result<Vec<(String, String)>> {
        let entries = fs::read_dir(self.path())?.collect::<Result<Vec<_>, _>>()?;
        let is_deb =
            |entry: &DirEntry| entry.path().extension().is_some_and(|extension| extension == "deb");
        let digest = |(): &mut (), entry: &DirEntry| {
            Ok((entry.file_name().display().to_string(), cache::file_digest(&entry.path())?))
        };
        on_all_cores(&Vec::from_iter(entries.into_iter().filter(is_deb)), || (), digest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_package_is_dropped_and_an_unknown_one_is_left_for_apt_to_verify() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(folder.path()).unwrap();
        let archives = Archives::open(&cache, "repositories").unwrap();
        let file = |name| archives.path().join(name);
        let [good, changed, unknown] = ["good.deb", "changed.deb", "unknown.deb"].map(file);
        fs::write(&good, "good").unwrap();
        fs::write(&changed, "good").unwrap();
        archives.record().unwrap();
        drop(archives);
        fs::write(&changed, "evil").unwrap();
        fs::write(&unknown, "good").unwrap();

        let archives = Archives::open(&cache, "repositories").unwrap();

        assert!(archives.path().join("partial/unknown.deb").exists());
        assert_eq!([good, changed, unknown].map(|file| file.exists()), [true, false, false]);
    }

    #[test]
    fn packages_count_as_just_used_although_dpkg_has_reset_the_time_of_their_folder() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(folder.path()).unwrap();
        let path = Archives::open(&cache, "repositories").unwrap().path().to_owned();
        ksbake_test_kit::shell(&path, "touch -d 2001-01-01 *");

        Archives::open(&cache, "repositories").unwrap();
        ksbake_test_kit::shell(&path, "touch -d 2001-01-01 . partial; touch ../.DS_Store");

        let ages: Vec<_> = cache
            .entries()
            .unwrap()
            .iter()
            .map(|entry| entry.unused_for.as_secs() / 3600)
            .collect();
        assert_eq!(ages, [0]);
    }

    #[test]
    fn other_repositories_get_only_the_downloads_that_their_indexes_list() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(folder.path()).unwrap();
        let names = ["listed.deb", "changed.deb", "unlisted.deb"];
        let first = Archives::open(&cache, "first").unwrap();
        names.iter().for_each(|name| fs::write(first.path().join(name), name).unwrap());
        first.record().unwrap();
        fs::write(first.path().join(names[1]), "evil").unwrap();
        let second = Archives::open(&cache, "second").unwrap();

        let entry = |name| format!("Package: a\nSHA256: {}\n", cache::digest(name));
        second.link_listed_in(&[entry(names[0]), entry(names[1])]).unwrap();

        assert_eq!(names.map(|name| second.path().join(name).exists()), [true, false, false]);
    }
}
