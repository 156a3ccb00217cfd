//! Keeps installed trees. A build takes the one with its packages, or adds to one that has some of them.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::tree_view::View;
use super::{Manager, tool_versions};
use crate::error::is_bad_input;
use crate::host::cache::{self, Cache, Held};
use crate::host::files::{copy_tree, remove_any};
use crate::host::ui::{self, Stage};
use crate::host::{Tree, in_parallel, interrupt};
use crate::plan::{Packages, Plan};

/// Raise it when the same request comes to give another tree.
const RECIPE: u32 = 1;
const KIND: &str = "trees";
/// A server tree takes about 1 GiB.
const KEPT: usize = 4;

// The files of an entry.
pub(super) const ROOT: &str = "root";
const INDEX_DIGEST: &str = "index-digest";
/// With this, an entry that a crash or a bad disk has damaged is found out, so none needs to be synced.
const FINGERPRINT: &str = "fingerprint";
/// A line for each of [`wishes`]. Nothing is added to a tree without this file.
const WISHES: &str = "wishes";

pub(in crate::stages::rootfs) struct TreeCache<'a> {
    pub(in crate::stages::rootfs) plan: &'a Plan,
    pub(in crate::stages::rootfs) manager: &'a dyn Manager,
    pub(in crate::stages::rootfs) cache: &'a Cache,
    /// Whether the tree must not depend on what the cache holds.
    pub(in crate::stages::rootfs) is_exact: bool,
    pub(in crate::stages::rootfs) stage: &'a Stage,
}

impl TreeCache<'_> {
    /// Installs into the empty `tree`, which is usable while the result lives.
    pub(in crate::stages::rootfs) fn install(&self, tree: &Tree) -> Result<View> {
        let (version, request) = (env!("CARGO_PKG_VERSION"), self.manager.request());
        let epoch = self.plan.epoch.seconds();
        let name = cache::digest(format!("{RECIPE} {version} {epoch:?} {request}"));
        let own = self.cache.hold(KIND, &name)?;
        let is_own = own.is_some();
        if let Some(entry) = if is_own { own } else { self.nearest()? } {
            if let Some(view) = self.reuse(entry, is_own, &name, tree)? {
                return Ok(view);
            }
            remove_any(tree.root())?;
            tree.make_dir("/")?;
        }
        self.manager.install(tree, self.stage)?;
        let entry = self.new_entry(&name, tree)?.store(|root| {
            fs::rename(tree.root(), root)?;
            cache::fingerprint(root, |_| true)
        })?;
        tree.make_dir("/")?;
        View::new(entry, tree)
    }

    /// Makes `tree` from `entry`. With no result, `tree` holds nothing of use.
    fn reuse(&self, entry: Held, is_own: bool, name: &str, tree: &Tree) -> Result<Option<View>> {
        self.stage.step("taking the cached installation");
        let folder = entry.path().to_owned();
        let noted = |name| fs::read_to_string(folder.join(name)).ok();
        let (fingerprint, indexes, wishes) =
            (noted(FINGERPRINT), noted(INDEX_DIGEST), noted(WISHES));
        // A damaged tree may also fail to read the repositories, so that error waits for the fingerprint.
        let (found, shown) = in_parallel(
            || Ok(cache::fingerprint(&folder.join(ROOT), |_| true).ok()),
            || Ok(View::new(entry, tree).map(|view| (view, self.manager.refresh(tree)))),
        )?;
        interrupt::check()?;
        let (Ok((mut view, refreshed)), true) = (shown, found.is_some() && found == fingerprint)
        else {
            ui::note("the cached installation is damaged, or there is no room to copy it");
            return Ok(None);
        };
        refreshed?;
        if is_own && Some(self.manager.index_digest(tree)?) == indexes {
            return Ok(Some(view));
        } else if is_own {
            ui::note("the repositories have changed since the cached installation");
        }
        if self.is_exact || wishes.is_none() || !self.extend(tree)? {
            return Ok(None);
        }
        let entry = self.new_entry(name, tree)?;
        view.with_snapshot(tree, move |snapshot| entry.store_copy(snapshot))?;
        Ok(Some(view))
    }

    fn extend(&self, tree: &Tree) -> Result<bool> {
        match self.manager.extend(tree, self.stage) {
            Ok(true) => return Ok(true),
            Ok(false) => ui::note("the cached installation has packages that a new one would not"),
            Err(error) if is_bad_input(&error) => return Err(error),
            Err(error) => {
                interrupt::check()?;
                ui::log::line(&format!("{error:#}"));
                ui::note("adding to the cached installation has failed, so a new one is made");
            }
        }
        Ok(false)
    }

    /// The entry that was asked for most of what this build wants, and for nothing else.
    fn nearest(&self) -> Result<Option<Held>> {
        let wanted = wishes(self.plan, self.manager);
        self.cache.hold_best(KIND, |entry| {
            let text = fs::read_to_string(entry.join(WISHES)).ok().filter(|_| !self.is_exact)?;
            text.split('\n').all(|wish| wanted.contains(wish)).then_some(text.len())
        })
    }

    fn new_entry(&self, name: &str, tree: &Tree) -> Result<NewEntry> {
        self.stage.step("keeping the installation for the next build");
        let mut files = vec![(INDEX_DIGEST, self.manager.index_digest(tree)?)];
        if !self.is_exact {
            files.push((WISHES, Vec::from_iter(wishes(self.plan, self.manager)).join("\n")));
        }
        Ok(NewEntry { cache: self.cache.clone(), name: name.into(), files })
    }
}

/// An entry that lacks only its tree.
struct NewEntry {
    cache: Cache,
    name: String,
    files: Vec<(&'static str, String)>,
}

impl NewEntry {
    /// `place` puts the tree at the path that it gets, and returns its fingerprint.
    fn store(&self, place: impl FnOnce(&Path) -> Result<String>) -> Result<Held> {
        let fill = |entry: &Path| {
            self.files.iter().try_for_each(|(name, text)| fs::write(entry.join(name), text))?;
            Ok(fs::write(entry.join(FINGERPRINT), place(&entry.join(ROOT))?)?)
        };
        let stored = self.cache.store(KIND, &self.name, KEPT, fill);
        stored.context("cannot keep the installation in the cache")
    }

    /// A failure is only a warning, as the build still has its tree.
    fn store_copy(&self, tree: &Path) {
        let stored = self.store(|root| {
            Ok(in_parallel(|| cache::fingerprint(tree, |_| true), || copy_tree(tree, root))?.0)
        });
        if let (Err(error), Ok(())) = (stored, interrupt::check()) {
            ui::warn(format!("{error:#}"));
        }
    }
}

/// A digest for each package, group, repository and key, and one for all that cannot be changed afterwards.
fn wishes(plan: &Plan, manager: &dyn Manager) -> BTreeSet<String> {
    let mut rest: Packages = plan.packages.clone();
    let names = [&mut rest.install, &mut rest.required, &mut rest.optional].map(std::mem::take);
    let (groups, keys) = (std::mem::take(&mut rest.groups), std::mem::take(&mut rest.keys));
    let mut all = names.concat();
    all.extend(groups.iter().map(|group| format!("{group:?}")));
    all.extend(keys.iter().map(|file| format!("{:?}", cache::file_digest(file).ok())));
    all.extend(plan.repositories.iter().map(|repository| format!("{repository:?}")));
    all.push(format!("{RECIPE} {:?} {rest:?} {:?}", plan.target, tool_versions(manager)));
    all.iter().map(cache::digest).collect()
}
