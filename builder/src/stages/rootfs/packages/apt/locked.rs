//! Makes an apt repository of exactly the packages in a lock file. Each package is checked against the digest that the
//! lock file records.

use std::path::Path;

use anyhow::Result;
use fs_err as fs;

use super::Apt;
use super::archives::file_name;
use super::inventory::field;
use crate::error::bad_input;
use crate::formats::lock::Package;
use crate::host::ui::Stage;
use crate::host::{Sandbox, cache, interrupt};

impl Apt<'_> {
    /// Fills `folder` with `packages` from the cache. A package that is not cached is fetched from the first mirror
    /// that has it.
    pub(super) fn make_locked_repository(
        &self,
        packages: &[Package],
        folder: &Path,
        stage: &Stage,
    ) -> Result<()> {
        let (archives, access) = (self.archives()?, &self.access);
        let (mut index, mut missing) = (String::new(), String::new());
        for (done, package) in (0..).zip(packages) {
            interrupt::check()?;
            stage.progress(done, packages.len() as u64);
            let Some((stanza, digest)) = package.index.as_ref().zip(package.sha256.as_ref()) else {
                continue;
            };
            let name = file_name([&package.name, &package.version, &package.arch]);
            let (cached, remote) =
                (archives.path().join(&name), field(stanza, "Filename").unwrap_or_default());
            let is_cached = || cache::file_digest(&cached).is_ok_and(|actual| actual == *digest);
            let fetch = |mirror: &String| {
                let sandbox = access.online(Sandbox::with_programs_of("/"));
                let sandbox = access.grant(sandbox.bind(archives.path(), "/archives"), "/");
                let url = format!("{}/{remote}", mirror.trim_end_matches('/'));
                let helper =
                    access.command(&sandbox, "/usr/lib/apt/apt-helper").arg("download-file");
                helper
                    .args([url, format!("/archives/{name}"), format!("SHA256:{digest}")])
                    .run()
                    .is_ok()
            };
            let is_available = is_cached() || (self.sources.mirrors().any(fetch) && is_cached());
            if !is_available {
                missing += &format!("\n  {}", package.label());
                continue;
            }
            let local = format!("{digest}.deb");
            fs::hard_link(&cached, folder.join(&local))?;
            index += &stanza
                .replace(&format!("Filename: {remote}\n"), &format!("Filename: ./{local}\n"));
            index += "\n";
        }
        archives.record()?;
        interrupt::check()?;
        if !missing.is_empty() {
            return Err(bad_input!(
                "neither the cache nor a repository has these locked packages; name a snapshot of the archive with --repo{missing}"
            ));
        }
        Ok(fs::write(folder.join("Packages"), index)?)
    }
}

/// Gives the `installed` packages their index entries from the lock file again. The entries of our temporary repository
/// name its local files, but a new lock file needs the file names of the real repository.
pub(super) fn restore_entries(installed: &mut [Package], locked: &[Package]) {
    for package in installed {
        if let Some(original) =
            locked.iter().find(|entry| entry.sha256.is_some() && entry.sha256 == package.sha256)
        {
            package.index.clone_from(&original.index);
        }
    }
}
