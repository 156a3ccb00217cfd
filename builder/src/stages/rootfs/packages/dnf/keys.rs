//! Finds the distribution's OpenPGP keys, and imports those that the host's rpm accepts.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::runner::Runner;
use crate::error::bad_input;
use crate::host::cache::Cache;
use crate::host::{Tree, find_program, ui};
use crate::plan::Plan;
use crate::stages::rootfs::packages::{Access, apt};

const PACKAGE: &str = "distribution-gpg-keys";
const KIND: &str = "keys";

/// The distribution's keys.
#[derive(serde::Serialize)]
pub(super) struct Keys {
    /// The paths of the key files in the sandbox.
    paths: Vec<String>,
    /// Whether the build may do without them: the user has given other keys, which dnf imports itself, or the only
    /// repository is unsigned.
    has_others: bool,
}

impl Keys {
    /// Takes the keys from `tools` or from the host. If neither has them, they are fetched from Debian's signed
    /// archive.
    pub(super) fn gather(
        plan: &Plan,
        tools: Option<&Path>,
        cache: &Cache,
        access: &Access,
    ) -> Result<Self> {
        let target = &plan.target;
        let checked: Vec<_> = plan.repositories.iter().filter(|repo| !repo.unsigned).collect();
        let has_others = !plan.packages.keys.is_empty() || checked.is_empty();
        let add_from = |roots: &[&Path]| -> Result<Vec<String>> {
            let files = find(&target.key_files(), roots);
            files.iter().map(|file| Ok(access.add_key(file)?.path)).collect()
        };
        let mut paths = add_from(&Vec::from_iter(tools.into_iter().chain([Path::new("/")])))?;
        // If the user gives a --repo-key and only their own repositories, the distribution's keys may not be needed.
        let are_needed = !has_others
            || checked.iter().any(|repository| target.is_named_in(repository.source.url()));
        if paths.is_empty() && are_needed && find_program("mmdebstrap").is_some() {
            let from_cache = || {
                let entry = cache.hold(KIND, PACKAGE)?;
                entry.map_or(Ok(Vec::new()), |entry| add_from(&[entry.path()]))
            };
            paths = from_cache()?;
            if paths.is_empty() {
                ui::note(format!(
                    "this host lacks the keys of {target}; fetching Debian's {PACKAGE}"
                ));
                match cache.store(KIND, PACKAGE, 1, |folder| apt::unpack(PACKAGE, folder, cache)) {
                    Err(error) if has_others => ui::warn(format!("cannot fetch it: {error:#}")),
                    fetched => {
                        fetched.context("cannot fetch it; give the key with --repo-key FILE")?;
                    }
                }
                paths = from_cache()?;
            }
        }
        if paths.is_empty() && !has_others {
            let places: Vec<_> =
                target.key_files().iter().map(|file| file.display().to_string()).collect();
            return Err(bad_input!(
                "this host has no key to check the packages of {target} with; install a newer {PACKAGE}, or give \
                 the key with --repo-key FILE (looked for {})",
                places.join(", ")
            ));
        }
        Ok(Self { paths, has_others })
    }

    /// Imports each key that the rpm of `runner` accepts into the rpm database of `tree`. A distribution publishes its
    /// keys in several forms, as one version of rpm refuses SHA-1 and another does not know ML-DSA. If dnf imported the
    /// keys, it would stop at the first one that rpm refuses.
    pub(super) fn import(&self, runner: &Runner, tree: &Tree) -> Result<()> {
        let import = |path| runner.rpm(tree).args(["--import", path]).run();
        let results: Vec<_> = self.paths.iter().map(|path| import(path)).collect();
        if self.has_others || results.iter().any(Result::is_ok) {
            return Ok(());
        }
        results.into_iter().collect::<Result<()>>().context(format!(
            "rpm takes none of the distribution's keys; install a newer {PACKAGE}, or give --repo-key FILE"
        ))
    }
}

/// Returns the host path of each of `files`, in the first of `roots` that has it.
fn find(files: &[PathBuf], roots: &[&Path]) -> Vec<PathBuf> {
    let in_root =
        |root: &&Path, file| Tree::new(root).resolve(file).ok().filter(|path| path.is_file());
    files.iter().filter_map(|file| roots.iter().find_map(|root| in_root(root, file))).collect()
}
