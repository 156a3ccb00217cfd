//! Builds a draft, which is an image that is only to be run. It stays in the cache, is neither compressed nor tested,
//! and has no file beside it but its variables.

use std::path::Path;

use anyhow::Result;
use fs_err as fs;
use serde_json::json;

use super::{Bootable, Build};
use crate::formats::qcow2::Compression;
use crate::host::cache::{self, Detail, Held};
use crate::host::{interrupt, ui};
use crate::plan::Plan;
use crate::vm::Subject;

const KIND: &str = "drafts";
/// The number of drafts that the cache keeps. A server's takes about 1 GiB.
const KEPT: usize = 2;

/// A draft, which stays in the cache at least until this is dropped.
pub(crate) struct Draft(Held);

impl Draft {
    pub(crate) fn subject(&self) -> Subject {
        subject_in(self.0.path())
    }
}

fn subject_in(folder: &Path) -> Subject {
    Subject::of_image(&folder.join("image.qcow2"))
}

impl Build {
    /// Builds a draft. Only a build that fails keeps its log.
    pub(crate) fn draft(mut self, plan: &Plan) -> Result<Draft> {
        let log = tempfile::Builder::new().prefix("ksbake-").suffix(".log").tempfile()?;
        ui::log::open(log.path())?;
        let made = self.make_draft(plan).map_err(|error| self.cache.blame_full_disk(error));
        if made.is_err() && interrupt::check().is_ok() {
            if let Err(second) = self.scripts.run_on_error(&plan.scripts) {
                ui::warn(format!("{second:#}"));
            }
            ui::note(format!("the full log is {}", log.keep()?.1.display()));
        }
        made.map(Draft)
    }

    /// Runs the whole kickstart. If that gives the files of an earlier draft, it returns that one, whose machine may
    /// have been saved.
    fn make_draft(&mut self, plan: &Plan) -> Result<Held> {
        let bootable = self.make_bootable(plan)?;
        let name = self.entry_name(&bootable)?;
        if let Some(earlier) = self.cache.hold(KIND, &name)? {
            return Ok(earlier);
        }
        self.cache.store(KIND, &name, KEPT, |folder| {
            let subject = subject_in(folder);
            fs::write(&subject.vars, bootable.variables.contents()?)?;
            self.write_image(plan, bootable, Compression::None, None, &subject.image).map(drop)
        })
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
