//! Plans the files of the `%certificate` sections.

use std::path::{Path, PathBuf};

use ksbake_kickstarts::model;
use openssl::x509::X509;
use serde::Serialize;

use crate::guest_path::GuestPath;
use crate::plan::{Problems, Request};
use crate::platform::{FEDORA, Target};

#[derive(Debug, Serialize)]
pub(crate) struct Certificate {
    pub(crate) path: GuestPath,
    /// Whether the whole system trusts it as an authority. The build then trusts it for repositories too.
    pub(crate) trusted: bool,
    #[serde(skip)]
    pub(crate) text: String,
}

/// Returns the path to which Anaconda would write `section`, and by which other commands therefore name it.
pub(in crate::plan) fn written_path(section: &model::Certificate) -> PathBuf {
    Path::new(section.folder.as_deref().unwrap_or(FEDORA.trust.folders[0])).join(&section.file_name)
}

pub(super) fn plan(request: &Request, problems: &mut Problems) -> Vec<Certificate> {
    let sections = request.kickstart.certificates.iter();
    sections.filter_map(|section| certificate(section, request.target, problems)).collect()
}

fn certificate(
    section: &model::Certificate,
    target: &Target,
    problems: &mut Problems,
) -> Option<Certificate> {
    let (span, name, trust) = (section.span, &section.file_name, &target.family.trust);
    if name.contains('/') || matches!(&**name, "." | "..") {
        problems.error(
            span,
            format!("{name:?} is not the name of a file"),
            "give its folder with --dir",
        );
        return None;
    }
    let mut path = written_path(section);
    let is_in =
        |folders: &[&str]| folders.iter().any(|folder| path.parent() == Some(Path::new(folder)));
    let trusted = is_in(trust.folders) || is_in(FEDORA.trust.folders);
    if trusted && !(is_in(trust.folders) && name.ends_with(trust.suffix)) {
        path = Path::new(trust.folders[0])
            .join(name.trim_end_matches(trust.suffix).to_owned() + trust.suffix);
    }
    if section.body.contains("PRIVATE KEY-----") {
        let help = "give each machine its own key; for a repository, name a file of this host with --sslclientkey";
        problems.error(
            span,
            "this section holds a private key, which every copy of the image would share",
            help,
        );
    } else if !X509::stack_from_pem(section.body.as_bytes()).is_ok_and(|found| !found.is_empty()) {
        let help =
            "give the whole PEM text, from its BEGIN line to its END line, without indentation";
        problems.warn(span, "this section holds no certificate that OpenSSL can read", help);
    }
    let path = problems.path(span, "--dir", &path.to_string_lossy())?;
    Some(Certificate { path, trusted, text: section.body.clone() })
}
