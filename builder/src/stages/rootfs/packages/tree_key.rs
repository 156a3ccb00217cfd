//! Names all that an installed tree depends on, other than the contents of its repositories.

use std::collections::BTreeSet;

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Manager, tool_versions};
use crate::host::cache;
use crate::plan::{Group, Packages, Plan, Repository, Tls};

/// Increase this when a change to ksbake makes the same request give a different tree.
const RECIPE: u32 = 2;

#[derive(Serialize)]
pub(in crate::stages::rootfs) struct Key<'a> {
    /// What cannot be changed once the tree is installed.
    fixed: Value,
    epoch: Option<u64>,
    required: BTreeSet<&'a String>,
    /// The packages that are left out if no repository has them, without and with a warning.
    if_available: [BTreeSet<&'a String>; 2],
    groups: &'a [Group],
    key_digests: Vec<String>,
    repositories: Vec<Repository>,
    of_manager: Value,
}

impl<'a> Key<'a> {
    pub(in crate::stages::rootfs) fn new(plan: &'a Plan, manager: &dyn Manager) -> Result<Self> {
        // Every field is named, so that a new one cannot be forgotten.
        let Packages {
            install,
            required,
            optional,
            groups,
            keys,
            exclude,
            exclude_groups,
            environment,
            weak_dependencies,
            documentation,
            languages,
            ignore_missing,
            dnf,
            downloads: _,
        } = &plan.packages;
        let (needed, wanted) =
            if *ignore_missing { (&[][..], &install[..]) } else { (&install[..], &[][..]) };
        // The files for TLS do not change what a repository holds.
        let without_tls =
            |repository: &Repository| Repository { tls: Tls::default(), ..repository.clone() };
        Ok(Self {
            fixed: json!({
                "recipe": RECIPE, "tools": tool_versions(manager), "target": plan.target,
                "exclude": exclude, "exclude_groups": exclude_groups, "environment": environment,
                "weak_dependencies": weak_dependencies, "documentation": documentation,
                "languages": languages, "ignore_missing": ignore_missing, "dnf": dnf,
            }),
            epoch: plan.epoch.seconds(),
            required: required.iter().chain(needed).collect(),
            if_available: [wanted, optional].map(BTreeSet::from_iter),
            groups,
            key_digests: keys.iter().map(|file| cache::file_digest(file)).collect::<Result<_>>()?,
            repositories: plan.repositories.iter().map(without_tls).collect(),
            of_manager: manager.cache_key(),
        })
    }

    pub(super) fn digest(&self) -> Result<String> {
        Ok(cache::digest(serde_json::to_vec(self)?))
    }

    /// Returns a digest of each package, group, key and repository, and one of what is fixed. A tree can be extended
    /// to one that has all its requirements.
    pub(super) fn requirements(&self) -> BTreeSet<String> {
        let names = self.if_available.iter().chain([&self.required]).flatten().copied();
        let all = (names.chain(&self.key_digests).map(|name| json!(name)))
            .chain(self.groups.iter().map(|group| json!(group)))
            .chain(self.repositories.iter().map(|repository| json!(repository)));
        all.chain([self.fixed.clone()]).map(|value| cache::digest(value.to_string())).collect()
    }
}
