//! Decides which of the host's files a kickstart may name. It gets only those that its user has given it.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use ksbake_kickstarts::{Diagnostic, Location, Span};

use crate::host::files::resolve;

pub(super) struct Reach {
    /// The kickstart's own file, if it has one.
    top: Option<PathBuf>,
    /// The folder of `--within`.
    within: Option<PathBuf>,
}

pub(super) struct Refusal {
    pub(super) cause: String,
    pub(super) remedy: &'static str,
}

impl Refusal {
    fn new(cause: impl Into<String>, remedy: &'static str) -> Self {
        Self { cause: cause.into(), remedy }
    }

    pub(super) fn at(self, span: Span, what: &str) -> Diagnostic {
        Diagnostic::error(span, format!("{what}: {}", self.cause)).with_help(self.remedy)
    }
}

impl Reach {
    pub(super) fn new(top: &Location, within: Option<&Path>) -> Self {
        let top = if let Location::Path(path) = top { Some(path.clone()) } else { None };
        Self { top, within: within.map(Path::to_owned) }
    }

    /// Checks a `path` that the kickstart names.
    pub(super) fn check(&self, path: &Path, is_remote: bool) -> Result<(), Refusal> {
        if is_remote {
            return Err(Refusal::new(
                "a kickstart from a URL cannot name files of this host",
                "use --files or another option, or download the kickstart and give its path",
            ));
        }
        let real_path = real(path)?;
        if let Some(within) = &self.within
            && !real_path.starts_with(real(within)?)
        {
            return Err(Refusal::new(
                format!("it is outside {}", within.display()),
                "move the file there",
            ));
        }
        let author = self.top.as_ref().and_then(|top| top.metadata().ok()).map(|meta| meta.uid());
        let trusted = [Some(0), Some(rustix::process::geteuid().as_raw()), author];
        let is_planted = |entry: &&Path| {
            entry.symlink_metadata().is_ok_and(|meta| !trusted.contains(&Some(meta.uid())))
        };
        let as_named = std::path::absolute(path).unwrap_or_default();
        match in_shared_folders(&as_named).chain(in_shared_folders(&real_path)).find(is_planted) {
            Some(entry) => Err(Refusal::new(
                format!(
                    "another user has made {}, in a folder that all can write to",
                    entry.display()
                ),
                "keep the files in a folder of your own",
            )),
            None => Ok(()),
        }
    }

    /// Like [`Self::check`], for a path that Anaconda reads in the installer. An absolute one in a folder such as `/tmp`
    /// is meant for a file of `%pre`, unless it leads to where the user has put the kickstart.
    pub(super) fn check_installers(
        &self,
        path: &Path,
        is_absolute: bool,
        is_remote: bool,
    ) -> Result<(), Refusal> {
        let real_path = real(path)?;
        let is_users = |entry: &Path| {
            let mut places = self.top.iter().map(PathBuf::as_path).chain([Path::new(".")]);
            places.any(|place| real(place).is_ok_and(|place| place.starts_with(entry)))
        };
        if is_absolute && !is_remote && !in_shared_folders(&real_path).all(is_users) {
            return Err(Refusal::new(
                "%pre has not written it, and the host's temporary folders are not the installer's",
                "put the file beside the kickstart, and name it by a relative path",
            ));
        }
        self.check(path, is_remote)
    }
}

fn real(path: &Path) -> Result<PathBuf, Refusal> {
    resolve(path).map_err(|error| Refusal::new(format!("{error:#}"), "name another file"))
}

/// Returns `path` and those of its parents that lie directly in a folder where every user can make files.
fn in_shared_folders(path: &Path) -> impl Iterator<Item = &Path> {
    const STICKY_AND_WRITABLE: u32 = 0o1002;
    let is_shared = |folder: &Path| {
        folder == Path::new("/tmp")
            || folder
                .metadata()
                .is_ok_and(|meta| meta.mode() & STICKY_AND_WRITABLE == STICKY_AND_WRITABLE)
    };
    path.ancestors().filter(move |entry| entry.parent().is_some_and(is_shared))
}
