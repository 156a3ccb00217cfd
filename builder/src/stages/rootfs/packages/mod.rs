//! Installs the plan's packages. One interface hides which package manager does it.

mod access;
mod apt;
mod dnf;
mod tree_cache;
mod tree_key;
mod tree_view;

use std::collections::BTreeSet;

use anyhow::{Context, Result};

pub(super) use self::access::Access;
pub(super) use self::tree_cache::TreeCache;
pub(super) use self::tree_key::Key;
pub(super) use self::tree_view::View;
use super::Host;
use crate::formats::lock::{Package, ToolVersions};
use crate::guest::boot_package;
use crate::host::ui::Stage;
use crate::host::{Tree, cache};
use crate::plan::Plan;
use crate::platform::PackageManager;

/// Where a package manager of the host sees the tree.
const TARGET: &str = "/target";

pub(super) trait Manager {
    /// Returns the name and the version of the program that installs the packages.
    fn tool(&self) -> (&'static str, &str);

    /// Returns what [`Self::install`] depends on besides the plan and the contents of the repositories.
    fn cache_key(&self) -> serde_json::Value;

    /// Fetches the packages that a lock file names, before anything is installed.
    fn prepare(&self, _stage: &Stage) -> Result<()> {
        Ok(())
    }

    /// Lists the packages that are installed in `tree`.
    fn inventory(&self, tree: &Tree) -> Result<Vec<Package>>;

    /// Installs the packages into `tree`, which holds nothing but what `%pre-install` put there.
    fn install(&self, tree: &Tree, stage: &Stage) -> Result<()>;

    /// Installs the missing packages and the updates into an installed `tree`, after [`Self::refresh`]. Returns whether
    /// the tree then has exactly the packages that [`Self::install`] would give it.
    fn extend(&self, tree: &Tree, stage: &Stage) -> Result<bool>;

    /// Fetches the repositories' indexes again, for an installed tree.
    fn refresh(&self, tree: &Tree) -> Result<()>;

    /// Returns a digest of the indexes that were fetched last.
    fn index_digest(&self, tree: &Tree) -> Result<String>;

    /// Writes the package sources that scripts use, if they differ from those of the installation.
    fn configure(&self, _tree: &Tree) -> Result<()> {
        Ok(())
    }

    /// Returns the configuration that scripts need to install more packages.
    fn script_access(&self) -> Access;

    /// Installs the package file at `path` in the finished `tree`, with what it needs.
    fn install_file(&self, tree: &Tree, path: &str, stage: &Stage) -> Result<()>;

    /// Replaces the build's package sources and settings by the image's own, and removes what was downloaded.
    fn finish(&self, tree: &Tree) -> Result<()>;
}

pub(super) fn manager<'a>(plan: &'a Plan, host: &Host<'a>) -> Result<Box<dyn Manager + 'a>> {
    let locked = host.lock.map(|lock| &lock.packages[..]);
    Ok(match plan.target.family.package_manager {
        PackageManager::Apt => Box::new(apt::Apt::new(plan, host.cache, host.work, locked)?),
        PackageManager::Dnf => {
            Box::new(dnf::Dnf::new(plan, host.cache, host.work, host.tools, locked)?)
        }
    })
}

/// Installs `ksbake-boot`, and adds what that has installed to `packages`. This comes after the kickstart's scripts, so
/// that the packages which they install do not start its hooks.
pub(super) fn add_boot_package(
    plan: &Plan,
    manager: &dyn Manager,
    tree: &Tree,
    stage: &Stage,
    packages: &mut Vec<Package>,
) -> Result<()> {
    let (name, bytes) = boot_package::make(plan.target.family)?;
    let path = format!("/var/tmp/{name}");
    tree.write(&path, &bytes, 0o644)?;
    manager.install_file(tree, &path, stage).with_context(|| format!("cannot install {name}"))?;
    tree.remove(&path)?;
    let known: BTreeSet<_> = packages.iter().map(Package::label).collect();
    for mut package in manager.inventory(tree)? {
        if package.name == boot_package::NAME {
            package.sha256.get_or_insert_with(|| cache::digest(&bytes));
            package.licence = boot_package::LICENCE.into();
        }
        if !known.contains(&package.label()) {
            packages.push(Package { installed: true, ..package });
        }
    }
    packages.sort_by_key(Package::label);
    Ok(())
}

/// Returns the versions of the programs that make a tree: ksbake itself and `manager`.
pub(super) fn tool_versions(manager: &dyn Manager) -> ToolVersions {
    let tools = [("ksbake", env!("CARGO_PKG_VERSION")), manager.tool()];
    tools.map(|(name, version)| (name.to_owned(), version.trim().to_owned())).into()
}
