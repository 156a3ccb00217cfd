//! Writes apt's sources: those that the build uses, and those that the image keeps.
//!
//! The image gets Debian's public mirrors and each `repo --install`. The build's own mirror stays out of it.

use anyhow::{Context, Result};

use crate::host::{Cmd, Tree};
use crate::plan::{Plan, Repository};
use crate::platform::DEBIAN_KEYS;
use crate::stages::rootfs::packages::access::{Access, Key, public_url};

const FOLDER: &str = "/etc/apt/sources.list.d";
const BASE_FILE: &str = "/etc/apt/sources.list.d/debian.sources";
const IMAGE_KEYS: &str = "/etc/apt/keyrings";

/// One stanza of sources.list(5).
struct Entry {
    uri: String,
    suites: String,
    components: String,
}

struct Mirrors {
    archive: String,
    security: Option<String>,
}

pub(super) struct Sources {
    release: String,
    /// The sources of the base system. They are empty if neither the kickstart nor the host names a mirror, and
    /// Debian's public mirrors are then used.
    base: Vec<Entry>,
    others: Vec<(Repository, Entry)>,
    keys: Vec<Key>,
    /// In a build from a lock file, the sandbox path of the local repository that replaces all others.
    pub(super) locked: Option<String>,
}

impl Sources {
    pub(super) fn new(plan: &Plan, access: &mut Access) -> Result<Self> {
        let release = plan.target.release.clone();
        let (mut base, mut others) = (Vec::new(), Vec::new());
        for repository in &plan.repositories {
            // With the copy: scheme, apt puts local packages into its cache as it does with downloaded ones.
            let uri = access.sandbox_url(repository.source.url())?;
            let entry = Entry::of(repository, uri.replacen("file:///", "copy:///", 1));
            if repository.base {
                base.push(entry)
            } else {
                others.push((repository.clone(), entry))
            }
        }
        if let Some(mirrors) = host_mirrors().filter(|_| base.is_empty()) {
            base = mirrors.entries(&release);
        }
        let keys =
            plan.packages.keys.iter().map(|file| access.add_key(file)).collect::<Result<_>>()?;
        Ok(Self { release, base, others, keys, locked: None })
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.base.iter().chain(self.others.iter().map(|(_, entry)| entry))
    }

    /// Returns the URIs from which packages can be fetched.
    pub(super) fn mirrors(&self) -> impl Iterator<Item = &String> {
        self.entries().map(|entry| &entry.uri)
    }

    /// Returns a text for cache keys, which changes whenever the sources or their keys do.
    pub(super) fn identity(&self) -> String {
        self.release.clone() + &stanzas(self.entries(), &self.build_keys())
    }

    pub(super) fn for_bootstrap(&self) -> Option<String> {
        // This repository needs no signature: its index comes from the lock file, which took it from signed indexes.
        let locked = self
            .locked
            .as_ref()
            .map(|folder| format!("Types: deb\nURIs: copy://{folder}\nSuites: ./\nTrusted: yes\n"));
        locked.or((!self.base.is_empty()).then(|| stanzas(&self.base, &self.build_keys())))
    }

    pub(super) fn write_for_build(&self, tree: &Tree) -> Result<()> {
        let base = self.for_bootstrap().map_or_else(|| self.debian_sources(tree), Ok)?;
        tree.write(BASE_FILE, base, 0o644)?;
        for (repository, entry) in self.others.iter().filter(|_| self.locked.is_none()) {
            tree.write(file_of(repository), stanzas([entry], &self.build_keys()), 0o644)?;
        }
        Ok(())
    }

    pub(super) fn write_for_image(&self, tree: &Tree) -> Result<()> {
        if tree.exists(BASE_FILE) && self.for_bootstrap().is_some() {
            let current = tree.read_text(BASE_FILE)?;
            let text = if self.locked.is_some() || Some(&current) == self.for_bootstrap().as_ref() {
                self.debian_sources(tree)?
            } else {
                self.with_debian_mirrors(current, &debian_mirrors(tree)?)
            };
            tree.write(BASE_FILE, text, 0o644)?;
        }
        for (repository, _) in &self.others {
            if !repository.install {
                tree.remove(file_of(repository))?;
                continue;
            }
            let mut keys = DEBIAN_KEYS.to_owned();
            for key in &self.keys {
                let path = format!("{IMAGE_KEYS}/kickstart-{}", key.name);
                tree.write(&path, &key.contents, 0o644)?;
                keys += &format!(" {path}");
            }
            let entry = Entry::of(repository, public_url(repository.source.url()));
            tree.write(file_of(repository), stanzas([&entry], &keys), 0o644)?;
        }
        Ok(())
    }

    /// Replaces the build's mirrors and keys in `text` with Debian's public ones. This keeps a script's other edits of
    /// the base file, such as added components.
    fn with_debian_mirrors(&self, mut text: String, debian: &Mirrors) -> String {
        for entry in &self.base {
            let public = debian
                .security
                .as_ref()
                .filter(|_| entry.suites.ends_with("-security"))
                .unwrap_or(&debian.archive);
            text = text.replace(&format!(" {}\n", entry.uri), &format!(" {public}\n"));
        }
        text.replace(&self.build_keys(), DEBIAN_KEYS)
    }

    fn debian_sources(&self, tree: &Tree) -> Result<String> {
        Ok(stanzas(&debian_mirrors(tree)?.entries(&self.release), DEBIAN_KEYS))
    }

    fn build_keys(&self) -> String {
        self.keys.iter().fold(DEBIAN_KEYS.to_owned(), |keys, key| format!("{keys} {}", key.path))
    }
}

impl Entry {
    /// The planner gives each repository for apt a base URL, a suite and its components.
    fn of(repository: &Repository, uri: String) -> Self {
        let suites = repository.suite.clone().unwrap_or_default();
        Self { uri, suites, components: repository.components.join(" ") }
    }
}

impl Mirrors {
    fn entries(&self, release: &str) -> Vec<Entry> {
        let entry =
            |uri: &String, suites| Entry { uri: uri.clone(), suites, components: "main".into() };
        let security = self.security.iter().map(|uri| entry(uri, format!("{release}-security")));
        std::iter::once(entry(&self.archive, format!("{release} {release}-updates")))
            .chain(security)
            .collect()
    }
}

fn file_of(repository: &Repository) -> String {
    format!("{FOLDER}/kickstart-{}.sources", repository.name.replace(':', "_"))
}

fn stanzas<'a>(entries: impl IntoIterator<Item = &'a Entry>, keys: &str) -> String {
    let stanza = |Entry { uri, suites, components }: &Entry| {
        let components = if components.is_empty() {
            String::new()
        } else {
            format!("Components: {components}\n")
        };
        format!("Types: deb\nURIs: {uri}\nSuites: {suites}\n{components}Signed-By: {keys}\n")
    };
    entries.into_iter().map(stanza).collect::<Vec<_>>().join("\n")
}

/// Returns a sources stanza for `suite` on the host's Debian mirror, if the host has one.
pub(super) fn of_host(suite: &str) -> Option<String> {
    let uri = host_mirrors()?.archive;
    Some(stanzas([&Entry { uri, suites: suite.into(), components: "main".into() }], DEBIAN_KEYS))
}

/// Returns the Debian mirrors that the host's apt uses. If the host has no mirror for security updates, we use none, as
/// Debian's public one would be out of reach too.
fn host_mirrors() -> Option<Mirrors> {
    // apt would take a second to read every package list, so it is told that the release files are the only indexes.
    let settings = [
        "Acquire::IndexTargets::deb::Packages::DefaultEnabled=false",
        "Acquire::IndexTargets::deb::Translations::DefaultEnabled=false",
        "Acquire::IndexTargets::deb::InRelease::MetaKey=InRelease",
        "Acquire::IndexTargets::deb::Release::MetaKey=Release",
        "Dir::Cache::pkgcache=",
        "Dir::Cache::srcpkgcache=",
        "Dir::State::status=/dev/null",
    ];
    let apt = Cmd::new("apt-get").args(settings.into_iter().flat_map(|setting| ["-o", setting]));
    let apt = apt.args(["indextargets", "--format", "$(LABEL) $(REPO_URI)", "Origin: Debian"]);
    let lines = apt.output().ok()?;
    let mirror = |label: &str| {
        let mut uris = lines.lines().filter_map(|line| line.strip_prefix(label)?.strip_prefix(' '));
        uris.find(|uri| uri.starts_with("http")).map(str::to_owned)
    };
    Some(Mirrors { archive: mirror("Debian")?, security: mirror("Debian-Security") })
}

/// Returns Debian's public mirrors, as named in the example sources of the release's own apt package.
fn debian_mirrors(tree: &Tree) -> Result<Mirrors> {
    let examples = tree.read_matching("/usr/share/doc/apt/examples/*sources*")?;
    let text = String::from_utf8_lossy(&examples);
    let words = text.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace);
    let (security, archive): (Vec<_>, Vec<_>) =
        words.filter(|word| word.contains("://")).partition(|uri| uri.contains("security"));
    let archive = archive.first().context("apt's example sources name no mirror")?.to_string();
    Ok(Mirrors { archive, security: security.first().map(|uri| uri.to_string()) })
}
