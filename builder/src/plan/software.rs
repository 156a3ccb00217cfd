//! What to install, and from where.

use std::fmt;
use std::path::PathBuf;

use ksbake_kickstarts::Secret;
use serde::{Serialize, Serializer};

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Repository {
    /// Safe as a file name and as a section name.
    pub(crate) name: String,
    /// URLs may hold passwords, so they are logged and serialised without them. Variables are already substituted.
    pub(crate) source: Source,
    /// apt only: the suite and its components.
    pub(crate) suite: Option<String>,
    pub(crate) components: Vec<String>,
    pub(crate) cost: Option<u32>,
    pub(crate) include: Vec<String>,
    pub(crate) exclude: Vec<String>,
    pub(crate) proxy: Option<Secret>,
    pub(crate) verify_tls: bool,
    /// Whether the image gets this repository too (`repo --install`).
    pub(crate) install: bool,
    /// Whether the system itself comes from here. A Debian plan with no such repository adds to the host's mirror.
    pub(crate) base: bool,
    /// Whether the build goes on if it cannot be read. Only one that the plan adds by a guess is optional.
    pub(crate) optional: bool,
}

#[derive(Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Source {
    BaseUrl(#[serde(serialize_with = "serialize_url")] String),
    MirrorList(#[serde(serialize_with = "serialize_url")] String),
    Metalink(#[serde(serialize_with = "serialize_url")] String),
}

impl Source {
    /// The URL, credentials included. `Display` gives it without them.
    pub(crate) fn url(&self) -> &str {
        match self {
            Self::BaseUrl(url) | Self::MirrorList(url) | Self::Metalink(url) => url,
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&without_credentials(self.url()))
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The `user:password` of `url`, as written.
pub(super) fn credentials(url: &str) -> Option<&str> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    Some(rest.split(['/', '?', '#']).next()?.rsplit_once('@')?.0)
}

pub(crate) fn without_credentials(url: &str) -> String {
    credentials(url).map_or(url.to_owned(), |text| url.replacen(&format!("{text}@"), "", 1))
}

fn serialize_url<S: Serializer>(url: &str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&without_credentials(url))
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Packages {
    /// Names and globs from the kickstart.
    pub(crate) install: Vec<String>,
    /// What boot, storage and the settings need. A missing one is an error even with `ignore_missing`.
    pub(crate) required: Vec<String>,
    /// What the machine needs later in its life. Any that no repository has is left out with a warning.
    #[serde(rename = "helpful")]
    pub(crate) optional: Vec<String>,
    pub(crate) exclude: Vec<String>,
    /// With `core`, unless `--nocore`.
    pub(crate) groups: Vec<Group>,
    pub(crate) exclude_groups: Vec<String>,
    pub(crate) environment: Option<String>,
    pub(crate) weak_dependencies: bool,
    pub(crate) documentation: bool,
    /// Languages whose translations are installed; all if `None`.
    pub(crate) languages: Option<Vec<String>>,
    pub(crate) ignore_missing: bool,
    /// Host files with OpenPGP keys to trust beside the distribution's own.
    pub(crate) keys: Vec<PathBuf>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Group {
    pub(crate) name: String,
    /// False with `--nodefaults`.
    pub(crate) defaults: bool,
    pub(crate) optional: bool,
}
