//! Plans the certificates and the key with which a repository is reached over TLS.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use ksbake_kickstarts::model::Repo;
use ksbake_kickstarts::{Kickstart, Span};
use url::Url;

use super::settings::certificates;
use super::{Problems, Repository, Tls, TlsFile, sources};

/// A file of the build host that an `--ssl*` option names.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct NamedFile {
    pub(crate) span: Span,
    pub(crate) option: &'static str,
    /// The path, as it is written in the kickstart.
    pub(crate) path: String,
}

/// The place on the build host of each file that the kickstart names.
pub(crate) type FoundFiles = HashMap<NamedFile, PathBuf>;

fn named_by(repo: &Repo) -> [Option<NamedFile>; 3] {
    let key = repo.ssl_client_key.clone().filter(|_| repo.ssl_client_cert.is_some());
    let options = [
        ("--sslcacert", repo.ssl_ca_cert.clone()),
        ("--sslclientcert", repo.ssl_client_cert.clone()),
        ("--sslclientkey", key),
    ];
    options.map(|(option, path)| Some(NamedFile { span: repo.span, option, path: path? }))
}

/// Returns the text of the `%certificate` section that writes `file`, if there is one.
fn section<'a>(kickstart: &'a Kickstart, file: &NamedFile) -> Option<&'a str> {
    let mut sections = kickstart.certificates.iter().rev();
    let found =
        sections.find(|section| certificates::written_path(section) == Path::new(&file.path))?;
    Some(&found.body)
}

/// Returns the files that the caller must find on the build host, as the planner reads no files.
pub(crate) fn host_files(kickstart: &Kickstart) -> impl Iterator<Item = NamedFile> {
    sources::all(kickstart)
        .flat_map(named_by)
        .flatten()
        .filter(|file| section(kickstart, file).is_none())
}

pub(super) fn plan(kickstart: &Kickstart, repo: &Repo, found: &FoundFiles) -> Tls {
    let [authority, certificate, key] = named_by(repo).map(|file| {
        let file = file?;
        let text = section(kickstart, &file).map(|text| TlsFile::Section(text.to_owned()));
        text.or_else(|| found.get(&file).cloned().map(TlsFile::Host))
    });
    Tls { authority, certificate, key }
}

/// Checks that the repositories on one host do not name different files, for a package manager that cannot tell them
/// apart.
pub(super) fn check_one_for_each_host(repositories: &[Repository], problems: &mut Problems) {
    let mut by_host = HashMap::new();
    for repository in repositories.iter().filter(|repository| repository.tls != Tls::default()) {
        let host =
            Url::parse(repository.source.url()).ok().and_then(|url| Some(url.host()?.to_string()));
        let first = *by_host.entry(host).or_insert(repository);
        if first.tls != repository.tls {
            let message = format!(
                "apt has one set of --ssl files for each host, which {} and {} share",
                first.name, repository.name
            );
            problems.error(Span::default(), message, "give both the same files");
        }
    }
}
