//! The lock file `NAME.lock`, which records the inputs of a build so that the build can be repeated.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::error::bad_input;

/// The version of each program that a build has used, keyed by the program's name.
pub(crate) type ToolVersions = BTreeMap<String, String>;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Lock {
    pub(crate) format: u32,
    pub(crate) distro: String,
    pub(crate) release: String,
    pub(crate) source_date_epoch: Option<u64>,
    /// The digest of the kickstart's text, together with the files that it includes.
    pub(crate) kickstart_sha256: String,
    /// The digest of the folder of `--files`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) files_sha256: Option<String>,
    /// The repository whose signatures the build did not check. This is a record, and turns no check off.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) unsigned_repository: Option<String>,
    pub(crate) tools: ToolVersions,
    pub(crate) packages: Vec<Package>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Package {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) arch: String,
    /// The digest of a deb file, or of an RPM's header (which contains the digest of the payload). It is `None` for a
    /// deb that no repository index lists.
    pub(crate) sha256: Option<String>,
    /// Whether the package is in the finished image. This is false if a script removed it.
    pub(crate) installed: bool,
    /// Whether a script installed the package.
    pub(crate) by_script: bool,
    /// A deb's entry in its repository's signed index.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) index: Option<String>,
    /// The licence, as the package declares it.
    #[serde(skip)]
    pub(crate) licence: String,
}

impl Package {
    pub(crate) fn label(&self) -> String {
        format!("{} {} ({})", self.name, self.version, self.arch)
    }

    /// Lists all packages that a build used, given those that were installed `before` and `after` its scripts ran.
    pub(crate) fn merge(before: Vec<Self>, after: Vec<Self>) -> Vec<Self> {
        let earlier = before
            .into_iter()
            .map(|package| (package.label(), Self { installed: false, ..package }));
        let mut all: BTreeMap<_, _> = earlier.collect();
        for package in after {
            let merged = all.entry(package.label()).or_insert(Self { by_script: true, ..package });
            merged.installed = true;
        }
        all.into_values().collect()
    }
}

impl Lock {
    pub(crate) const FORMAT: u32 = 1;

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let json: serde_json::Value = serde_json::from_slice(bytes)?;
        ensure!(
            json["format"] == Self::FORMAT,
            "its format is {}, and this ksbake reads {}",
            json["format"],
            Self::FORMAT
        );
        let lock: Self = serde_json::from_value(json)?;
        // A package's name, version and architecture are later used in file names and command arguments.
        let is_plain = |text: &String| {
            text.starts_with(|c: char| c.is_ascii_alphanumeric())
                && text.chars().all(|c| c.is_ascii_alphanumeric() || "+-._:~^".contains(c))
        };
        for package in &lock.packages {
            let parts = [&package.name, &package.version, &package.arch];
            ensure!(parts.into_iter().all(is_plain), "{:?} is not a package", package.label());
        }
        Ok(lock)
    }

    pub(crate) fn to_text(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(self)? + "\n")
    }

    /// Fails unless a build's `packages` are exactly those of the lock.
    pub(crate) fn check_packages_match(&self, packages: &[Package]) -> Result<()> {
        let describe = |all: &[Package]| -> BTreeSet<String> {
            let installed = all.iter().filter(|package| package.installed);
            installed
                .map(|package| {
                    format!("{} {}", package.label(), package.sha256.as_deref().unwrap_or_default())
                })
                .collect()
        };
        let (locked, actual) = (describe(&self.packages), describe(packages));
        let missing = locked.difference(&actual).map(|package| format!("\n  missing: {package}"));
        let unlocked =
            actual.difference(&locked).map(|package| format!("\n  not locked: {package}"));
        let differences: String = missing.chain(unlocked).collect();
        if !differences.is_empty() {
            return Err(bad_input!(
                "the image's packages differ from the lock file's; to change them, build without --lock{differences}"
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_of_format_1_opens() {
        let text = r#"{"format": 1, "distro": "debian", "release": "trixie", "source_date_epoch": 7,
            "kickstart_sha256": "0a", "tools": {"ksbake": "0.1.0"}, "packages": [{"name": "a", "version": "1:2~3",
            "arch": "all", "sha256": "0b", "installed": true, "by_script": false, "index": "Package: a"}]}"#;

        let lock = Lock::parse(text.as_bytes()).unwrap();

        assert_eq!(
            serde_json::to_value(&lock).unwrap(),
            serde_json::from_str::<serde_json::Value>(text).unwrap()
        );
        let changed = Package { sha256: Some("0c".into()), ..lock.packages[0].clone() };
        assert!(
            lock.check_packages_match(&[changed])
                .unwrap_err()
                .to_string()
                .contains("not locked: a 1:2~3 (all) 0c")
        );
        for (from, to) in
            [("\"format\": 1", "\"format\": 2"), ("\"name\": \"a\"", "\"name\": \"../a\"")]
        {
            assert!(Lock::parse(text.replace(from, to).as_bytes()).is_err(), "{to}");
        }
    }
}
