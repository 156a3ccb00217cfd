//! Plans the OpenSCAP add-on: which content the image is checked against, and whether it is changed to comply.

use std::collections::BTreeMap;

use ksbake_kickstarts::Span;
use ksbake_kickstarts::model::Addon;
use serde::Serialize;

use super::problems::suggestion;
use super::scripts::origin;
use super::software::serialize_url;
use super::{Problems, Request};

pub(super) const NAMES: [&str; 2] = ["com_redhat_oscap", "org_fedora_oscap"];
const GUIDE: &str = "scap-security-guide";
const KEYS: [&str; 12] = [
    "certificates",
    "content-path",
    "content-type",
    "content-url",
    "cpe-path",
    "datastream-id",
    "fingerprint",
    "profile",
    "remediate",
    "tailoring-path",
    "xccdf-id",
    "xccdf-path",
];
/// The number of hexadecimal digits in a fingerprint, and the program that computes such a one.
const DIGESTS: [(usize, &str); 6] = [
    (32, "md5sum"),
    (40, "sha1sum"),
    (56, "sha224sum"),
    (64, "sha256sum"),
    (96, "sha384sum"),
    (128, "sha512sum"),
];

#[derive(Debug, Serialize)]
pub(crate) struct Oscap {
    /// The file and line of the section's header, as `file:line`.
    pub(crate) origin: String,
    /// The profile's id, or `None` for the content's default.
    pub(crate) profile: Option<String>,
    /// The content that is fetched, or `None` for the distribution's SCAP Security Guide.
    pub(crate) download: Option<Download>,
    /// The paths in the image of the content and of the files that go with it.
    pub(crate) content: String,
    pub(crate) tailoring: Option<String>,
    pub(crate) cpe: Option<String>,
    pub(crate) datastream_id: Option<String>,
    pub(crate) xccdf_id: Option<String>,
    pub(crate) remediate: bool,
}

#[derive(Debug, Serialize)]
pub(crate) struct Download {
    /// The `content-type`: `datastream`, `archive` or `rpm`.
    pub(crate) kind: String,
    #[serde(serialize_with = "serialize_url")]
    pub(crate) url: String,
    /// The program that computes the file's digest, and the digest that it must give.
    pub(crate) fingerprint: Option<(&'static str, String)>,
}

impl Oscap {
    /// The folder in the image in which Anaconda's add-on leaves the content and the results.
    pub(crate) const FOLDER: &str = "/root/openscap_data";
}

pub(super) fn plan(addon: &Addon, request: &Request, problems: &mut Problems) -> Option<Oscap> {
    let (span, target) = (addon.span, request.target);
    let mut settings = read(addon, problems)?;
    let mut take = |key| settings.remove(key);
    let kind = take("content-type").unwrap_or_default().to_lowercase();
    let download = match (kind.as_str(), take("content-url")) {
        (GUIDE, _) => None,
        ("datastream" | "archive" | "rpm", Some(url)) => {
            Some(download(span, &kind, url, take("fingerprint"), problems))
        }
        ("datastream" | "archive" | "rpm", None) => {
            problems.error(
                span,
                format!("content-type = {kind} needs a URL"),
                "add content-url = https://HOST/PATH",
            );
            return None;
        }
        _ => {
            let help = format!(
                "write content-type = {GUIDE}, or datastream, archive or rpm with a content-url"
            );
            problems.error(span, "the OpenSCAP add-on has no content-type that it knows", help);
            return None;
        }
    };
    // The files of an RPM are named by their full paths, and those of an archive from its top.
    let in_image = |path: String| match &download {
        Some(_) => format!("{}/content/{}", Oscap::FOLDER, path.trim_start_matches('/')),
        None if path.starts_with('/') => path,
        None => format!("{}/{path}", Oscap::FOLDER),
    };
    let content = match (kind.as_str(), take("content-path").or(take("xccdf-path"))) {
        ("datastream", _) => in_image("datastream.xml".into()),
        (_, Some(path)) => in_image(path),
        (GUIDE, None) => {
            if !target.family.has_current_scap_content {
                let message = format!(
                    "the SCAP Security Guide of {target} covers only earlier releases, so the build is likely to fail"
                );
                problems.warn(span, message, "give a newer guide's data stream, with content-type = datastream and content-url");
            }
            target.scap_content()
        }
        (_, None) => {
            problems.error(
                span,
                format!("the {kind} may hold several files"),
                "name the one to use with content-path",
            );
            return None;
        }
    };
    if take("certificates").is_some() {
        let help = "remove it, and add the authority to the build host's trust store";
        problems.error(span, "`certificates` names a file of an installer, and none runs", help);
    }
    let remediate = take("remediate").unwrap_or_default();
    match remediate.as_str() {
        "" | "both" | "post" | "none" => {}
        "firstboot" => problems
            .note(span, "the image is remediated during the build, and not at its first boot"),
        other => problems.error(
            span,
            format!("remediate cannot be {other:?}"),
            "write both, post, firstboot or none",
        ),
    }
    if take("fingerprint").is_some() {
        problems.warn(span, "the fingerprint has no effect, as no content is fetched", "remove it");
    }
    Some(Oscap {
        origin: origin(request.parsed, span),
        profile: take("profile").filter(|profile| profile != "default"),
        content,
        tailoring: take("tailoring-path").map(in_image),
        cpe: take("cpe-path").map(in_image),
        download,
        datastream_id: take("datastream-id"),
        xccdf_id: take("xccdf-id"),
        remediate: remediate != "none",
    })
}

/// Reads the section's `key = value` lines. The messages quote no value, as a URL may hold a password.
fn read<'a>(addon: &'a Addon, problems: &mut Problems) -> Option<BTreeMap<&'a str, String>> {
    let mut settings = BTreeMap::new();
    let lines =
        addon.body.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    for line in lines {
        let pair =
            line.split_once('=').map(|(key, value)| (key.trim(), value.trim().trim_matches('"')));
        let Some((key, value)) = pair.filter(|(key, _)| !key.contains([':', '@'])) else {
            problems.error(
                addon.span,
                "a line of the OpenSCAP add-on is not a setting",
                "write it as key = value",
            );
            return None;
        };
        if !KEYS.contains(&key) {
            let help = suggestion(key, KEYS.into_iter())
                .unwrap_or_else(|| format!("it takes {}", KEYS.join(", ")));
            problems.error(addon.span, format!("the OpenSCAP add-on has no setting {key:?}"), help);
            return None;
        }
        problems.plain_text(addon.span, key, value);
        if !value.is_empty() {
            settings.insert(key, value.to_owned());
        }
    }
    Some(settings)
}

fn download(
    span: Span,
    kind: &str,
    url: String,
    fingerprint: Option<String>,
    problems: &mut Problems,
) -> Download {
    let parsed =
        url::Url::parse(&url).ok().filter(|url| matches!(url.scheme(), "http" | "https" | "ftp"));
    if parsed.is_none() {
        problems.error(
            span,
            "content-url is not a URL that can be fetched",
            "give an http, https or ftp URL",
        );
    } else if fingerprint.is_none() && !url.starts_with("https:") {
        let message = "the content's scripts run as root in the image, and nothing shows that it arrives unchanged";
        problems.warn(span, message, "use https, or add its SHA-256 digest as fingerprint");
    }
    let fingerprint = fingerprint.and_then(|digest| {
        let program = DIGESTS
            .iter()
            .find(|(length, _)| *length == digest.len() && hex::decode(&digest).is_ok());
        if program.is_none() {
            problems.error(
                span,
                "the fingerprint is not a digest",
                "give the output of sha256sum, without the file's name",
            );
        }
        Some((program?.1, digest.to_lowercase()))
    });
    Download { kind: kind.to_owned(), url: parsed.map_or(url, String::from), fingerprint }
}
