//! Caches installed trees. A build reuses the tree that has exactly its packages, or extends one that has some of them.

use std::path::Path;

use anyhow::{Context, Result};
use fs_err as fs;

use super::tree_view::{ROOT, View};
use super::{Key, Manager};
use crate::error::is_bad_input;
use crate::host::cache::{self, Cache, Detail, Held};
use crate::host::files::{copy_tree, remove_any};
use crate::host::ui::{self, Stage};
use crate::host::{Tree, in_parallel, interrupt};

const KIND: &str = "trees";
/// The number of trees that the cache keeps. A server's tree takes about 1 GiB.
const KEPT: usize = 4;

// These are the files in a cache entry, beside its tree.
const INDEX_DIGEST: &str = "index-digest";
/// The tree's fingerprint reveals damage from a crash or a bad disk, so entries do not need to be synced.
const FINGERPRINT: &str = "fingerprint";
/// This file has a line for each of the tree's [`Key::requirements`]. A tree without it is never extended.
const REQUIREMENTS: &str = "requirements";

pub(in crate::stages::rootfs) struct TreeCache<'a> {
    pub(in crate::stages::rootfs) key: Key<'a>,
    pub(in crate::stages::rootfs) manager: &'a dyn Manager,
    pub(in crate::stages::rootfs) cache: &'a Cache,
    /// Whether the tree must not depend on what the cache holds.
    pub(in crate::stages::rootfs) is_exact: bool,
    pub(in crate::stages::rootfs) stage: &'a Stage,
}

impl TreeCache<'_> {
    /// Installs the packages into the empty `tree`. The tree is usable only until the returned view is dropped.
    pub(in crate::stages::rootfs) fn install(&self, tree: &Tree) -> Result<View> {
        let name = self.key.digest()?;
        let matching = self.cache.hold(KIND, &name)?;
        let is_match = matching.is_some();
        let cached = if is_match { matching } else { self.nearest()? };
        if let Some(entry) = cached {
            if let Some(view) = self.reuse(entry, is_match, &name, tree)? {
                return Ok(view);
            }
            remove_any(tree.root())?;
            tree.make_dir("/")?;
        }
        self.manager.install(tree, self.stage)?;
        let entry = self.new_entry(&name, tree)?.store(|root| {
            fs::rename(tree.root(), root)?;
            cache::fingerprint(root, |_| Detail::Everything)
        })?;
        tree.make_dir("/")?;
        View::new(entry, tree)
    }

    /// Makes `tree` from the cached `entry`. `is_match` says whether the entry was made for this very request. If the
    /// result is `None`, the entry cannot be used and the caller must clear `tree`.
    fn reuse(&self, entry: Held, is_match: bool, name: &str, tree: &Tree) -> Result<Option<View>> {
        self.stage.step("taking the cached installation");
        let folder = entry.path().to_owned();
        let recorded = |name| fs::read_to_string(folder.join(name)).ok();
        let (fingerprint, indexes, requirements) =
            (recorded(FINGERPRINT), recorded(INDEX_DIGEST), recorded(REQUIREMENTS));
        // Damage to the tree can also make the refresh fail, so that error is reported only if the fingerprint matches.
        let (found, opened) = in_parallel(
            || Ok(cache::fingerprint(&folder.join(ROOT), |_| Detail::Everything).ok()),
            || Ok(View::new(entry, tree).map(|view| (view, self.manager.refresh(tree)))),
        )?;
        interrupt::check()?;
        let (Ok((mut view, refreshed)), true) = (opened, found.is_some() && found == fingerprint)
        else {
            ui::note("the cached installation is damaged, or there is no room to copy it");
            return Ok(None);
        };
        refreshed?;
        if is_match && Some(self.manager.index_digest(tree)?) == indexes {
            return Ok(Some(view));
        } else if is_match {
            ui::note("the repositories have changed since the cached installation");
        }
        if self.is_exact || requirements.is_none() || !self.extend(tree)? {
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

    /// Finds the cache entry that meets the most requirements of this build and has no other requirements.
    fn nearest(&self) -> Result<Option<Held>> {
        let wanted = self.key.requirements();
        self.cache.hold_best(KIND, |entry| {
            let text =
                fs::read_to_string(entry.join(REQUIREMENTS)).ok().filter(|_| !self.is_exact)?;
            text.split('\n').all(|line| wanted.contains(line)).then_some(text.len())
        })
    }

    fn new_entry(&self, name: &str, tree: &Tree) -> Result<NewEntry> {
        self.stage.step("keeping the installation for the next build");
        let mut files = vec![(INDEX_DIGEST, self.manager.index_digest(tree)?)];
        if !self.is_exact {
            files.push((REQUIREMENTS, Vec::from_iter(self.key.requirements()).join("\n")));
        }
        Ok(NewEntry { cache: self.cache.clone(), name: name.into(), files })
    }
}

/// A cache entry that is ready to be stored, except for its tree.
struct NewEntry {
    cache: Cache,
    name: String,
    files: Vec<(&'static str, String)>,
}

impl NewEntry {
    /// Stores the entry. `place` must put the tree at the path that it is given, and return the tree's fingerprint.
    fn store(&self, place: impl FnOnce(&Path) -> Result<String>) -> Result<Held> {
        let fill = |entry: &Path| {
            self.files.iter().try_for_each(|(name, text)| fs::write(entry.join(name), text))?;
            Ok(fs::write(entry.join(FINGERPRINT), place(&entry.join(ROOT))?)?)
        };
        let stored = self.cache.store(KIND, &self.name, KEPT, fill);
        stored.context("cannot keep the installation in the cache")
    }

    /// Stores the entry with a copy of `tree`. A failure is only a warning, as the build still has its tree.
    fn store_copy(&self, tree: &Path) {
        let fingerprint = || cache::fingerprint(tree, |_| Detail::Everything);
        let stored = self.store(|root| Ok(in_parallel(fingerprint, || copy_tree(tree, root))?.0));
        if let (Err(error), Ok(())) = (stored, interrupt::check()) {
            ui::warn(format!("{error:#}"));
        }
    }
}
