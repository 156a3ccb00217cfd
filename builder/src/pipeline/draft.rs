//! Builds a draft, which is an image that is only to be run. It stays in the cache, is neither compressed nor tested,
//! and has no file beside it but its variables.

use std::path::Path;

use anyhow::Result;
use fs_err as fs;
use serde_json::json;

use super::build::{Bootable, Build};
use super::expectations;
use crate::firmware::StoreFile;
use crate::formats::qcow2::Compression;
use crate::host::cache::{self, Detail, Held};
use crate::host::{interrupt, ui};
use crate::image::{Files, Part};
use crate::plan::{Plan, ScriptKind};
use crate::vm::Guest;

const KIND: &str = "drafts";
const NAME: &str = "image";
/// The number of drafts that the cache keeps. A server's takes about 1 GiB.
const KEPT: usize = 2;

/// A draft, which stays in the cache at least until this is dropped.
pub(crate) struct Draft {
    pub(crate) guest: Guest,
    _entry: Held,
}

impl Build {
    /// Builds a draft. Only a build that fails keeps its log.
    pub(super) fn draft(mut self, plan: &Plan) -> Result<Draft> {
        let log = tempfile::Builder::new().prefix("ksbake-").suffix(".log").tempfile()?;
        ui::log::open(log.path())?;
        let made = self.make_draft(plan).map_err(|error| self.cache.blame_full_disk(error));
        if made.is_err() && interrupt::check().is_ok() {
            if let Err(second) = self.scripts.run_without_image(&plan.scripts, ScriptKind::OnError)
            {
                ui::warn(format!("{second:#}"));
            }
            ui::note(format!("the full log is {}", log.keep()?.1.display()));
        }
        made
    }

    /// Runs the whole kickstart. If that gives the files of an earlier draft, it returns that one, whose machine may
    /// have been saved.
    fn make_draft(&mut self, plan: &Plan) -> Result<Draft> {
        let bootable = self.make_bootable(plan)?;
        let name = self.entry_name(&bootable)?;
        let expected = expectations::of(plan, &bootable.system);
        let entry = match self.cache.hold(KIND, &name)? {
            Some(earlier) => earlier,
            None => self.cache.store(KIND, &name, KEPT, |folder| {
                let files = Files::in_folder(folder, NAME);
                fs::write(files.path(Part::Variables), bootable.variables.contents()?)?;
                self.write_image(plan, bootable, Compression::None, None, &files.disk).map(drop)
            })?,
        };
        let files = Files::in_folder(entry.path(), NAME);
        let variables = StoreFile::read(&files.path(Part::Variables))?.store;
        let (arch, passphrases, network) =
            (plan.target.arch, expected.passphrases, expected.network);
        Ok(Draft { guest: Guest { files, arch, variables, passphrases, network }, _entry: entry })
    }

    /// Returns a digest of all that the image and its variables are made from, except the times of the files.
    fn entry_name(&self, Bootable { system, .. }: &Bootable) -> Result<String> {
        let files = cache::fingerprint(system.tree.root(), |_| Detail::AllButTime)?;
        let inputs = json!({
            "ksbake": env!("CARGO_PKG_VERSION"),
            "files": files,
            "layout": system.layout,
            "passphrases": cache::stretch(&system.layout.passphrases(), files.as_bytes())?,
            "tools": self.tools.as_deref().map(Path::to_string_lossy),
            "variables": cache::file_digest(&self.firmware.template)?,
        });
        Ok(cache::digest(inputs.to_string()))
    }
}
