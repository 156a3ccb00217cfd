//! Describes repositories and the package selection.

use crate::{Span, Spanned};

/// A repository, from a `repo` or `url` command. Its URLs may hold `$releasever`, `$basearch` and
/// credentials.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repo {
    /// Where the command was written.
    pub span: Span,
    /// The repository's name (`--name`).
    pub name: String,
    /// Where the repository is. `None` enables one that the distribution defines under `name`.
    pub source: Option<RepoSource>,
    /// The cost relative to other repositories (`--cost`).
    pub cost: Option<u32>,
    /// The only packages to take from the repository (`--includepkgs`).
    pub include_packages: Vec<String>,
    /// The packages never to take from the repository (`--excludepkgs`).
    pub exclude_packages: Vec<String>,
    /// The proxy through which to reach the repository (`--proxy`).
    pub proxy: Option<String>,
    /// Whether to skip verifying the server's certificate (`--noverifyssl`).
    pub no_verify_ssl: bool,
    /// The path of the CA certificate (`--sslcacert`).
    pub ssl_ca_cert: Option<String>,
    /// The path of the client certificate (`--sslclientcert`).
    pub ssl_client_cert: Option<String>,
    /// The path of the client's private key (`--sslclientkey`).
    pub ssl_client_key: Option<String>,
    /// Whether the image keeps this repository (`--install`).
    pub install: bool,
}

/// Where a repository is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RepoSource {
    /// The URL of the repository itself (`repo --baseurl` or `url --url`).
    BaseUrl(String),
    /// The URL of a list of mirrors (`--mirrorlist`).
    Mirrorlist(String),
    /// The URL of a metalink (`--metalink`).
    Metalink(String),
}

/// A module stream to enable or disable, from a `module` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Module {
    /// Where the command was written.
    pub span: Span,
    /// The module's name (`--name`).
    pub name: String,
    /// The stream to enable (`--stream`).
    pub stream: Option<String>,
    /// Whether to disable the module instead (`--disable`).
    pub disable: bool,
}

/// The merged `%packages` sections. If both `name` and `-name` are given, the later one counts. No
/// list has repeats.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packages {
    /// Where the first section's header was written, or `None` if there is no section.
    pub span: Option<Span>,
    /// The environment to install (`@^name`).
    pub environment: Option<Spanned<String>>,
    /// The groups to install (`@name`).
    pub groups: Vec<PackageGroup>,
    /// The groups to leave out (`-@name`).
    pub excluded_groups: Vec<Spanned<String>>,
    /// The packages to install, as names and globs.
    pub install: Vec<Spanned<String>>,
    /// The packages to leave out (`-name`).
    pub exclude: Vec<Spanned<String>>,
    /// Whether to install the default environment (`--default`).
    pub default: bool,
    /// Whether to leave out the `core` group (`--nocore`).
    pub no_core: bool,
    /// Whether to leave out documentation (`--excludedocs`).
    pub exclude_docs: bool,
    /// Whether to leave out weak dependencies (`--exclude-weakdeps`).
    pub exclude_weak_deps: bool,
    /// Whether to skip packages that no repository has (`--ignoremissing`).
    pub ignore_missing: bool,
    /// Whether to skip packages that cannot be installed (`--ignorebroken`).
    pub ignore_broken: bool,
    /// Whether to install packages for every compatible architecture (`--multilib`).
    pub multilib: bool,
    /// The languages whose translations are installed, as written (`--inst-langs`). The empty
    /// string means no translations.
    pub inst_langs: Option<String>,
    /// The timeout for downloads in seconds (`--timeout`).
    pub timeout: Option<u32>,
    /// How often to retry a download (`--retries`).
    pub retries: Option<u32>,
}

/// An `@` line of `%packages`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PackageGroup {
    /// Where the line was written.
    pub span: Span,
    /// The group's id or name, which may hold spaces, or `module:stream/profile`.
    pub name: String,
    /// Which of the group's packages to install.
    pub include: GroupInclude,
}

/// Which packages of a group to install.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum GroupInclude {
    /// Only the mandatory packages are installed (`--nodefaults`).
    Mandatory,
    /// The mandatory and default packages are installed.
    #[default]
    Default,
    /// The optional packages are installed too (`--optional`).
    Optional,
}
