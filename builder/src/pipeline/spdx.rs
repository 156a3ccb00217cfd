//! Lists the image's packages as an SPDX 2.3 document, `NAME.spdx.json`.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::licence;
use crate::formats::checksum::ListedFile;
use crate::formats::lock::Package;
use crate::plan::Plan;
use crate::platform::Target;

const UNKNOWN: &str = "NOASSERTION";
const IMAGE: &str = "SPDXRef-Image";
/// The characters that are percent-encoded in a package URL: all except letters, digits and those removed here.
const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_').remove(b'~').remove(b':');

pub(super) fn document(plan: &Plan, image: &ListedFile, packages: &[Package]) -> Result<String> {
    let installed = packages.iter().filter(|package| package.installed);
    let entries: Vec<Value> = installed
        .enumerate()
        .map(|(number, package)| entry(&plan.target, number, package))
        .collect();
    let relation = |from: &str, kind, to: &Value| json!({"spdxElementId": from, "relationshipType": kind, "relatedSpdxElement": to});
    let contained = entries.iter().map(|entry| relation(IMAGE, "CONTAINS", &entry["SPDXID"]));
    let relationships: Vec<_> = [relation("SPDXRef-DOCUMENT", "DESCRIBES", &json!(IMAGE))]
        .into_iter()
        .chain(contained)
        .collect();

    let words = entries
        .iter()
        .filter_map(|entry| entry["licenseDeclared"].as_str())
        .flat_map(|expression| expression.split([' ', '(', ')']));
    let references: BTreeSet<&str> = words.filter(|word| word.starts_with("LicenseRef-")).collect();
    let explain = |id: &str| json!({"licenseId": id, "name": UNKNOWN, "extractedText": "The package has its text in /usr/share/licenses."});
    let image_entry = json!({
        "SPDXID": IMAGE, "name": image.name, "versionInfo": plan.target.release, "downloadLocation": UNKNOWN,
        "filesAnalyzed": false, "primaryPackagePurpose": "OPERATING-SYSTEM",
        "checksums": checksums(image),
    });
    let time = plan.epoch.now();
    Ok(serde_json::to_string_pretty(&json!({
        "spdxVersion": "SPDX-2.3", "dataLicense": "CC0-1.0", "SPDXID": "SPDXRef-DOCUMENT", "name": plan.name,
        "documentNamespace": namespace(image),
        "creationInfo": {
            "created": humantime::format_rfc3339_seconds(time).to_string(),
            "creators": [concat!("Tool: ksbake-", env!("CARGO_PKG_VERSION"))],
        },
        "hasExtractedLicensingInfos": references.into_iter().map(explain).collect::<Vec<_>>(),
        "packages": std::iter::once(&image_entry).chain(&entries).collect::<Vec<_>>(),
        "relationships": relationships,
    }))? + "\n")
}

/// Returns the bill of materials of an image for its copy with other signatures, which has the same packages.
pub(super) fn for_copy(document: &[u8], copy: &ListedFile) -> Result<String> {
    let mut document: Value = serde_json::from_slice(document)?;
    let image = document.pointer_mut("/packages/0").filter(|entry| entry["SPDXID"] == IMAGE);
    let image = image.context("ksbake did not write it")?;
    image["name"] = json!(copy.name);
    image["checksums"] = checksums(copy);
    document["documentNamespace"] = json!(namespace(copy));
    Ok(serde_json::to_string_pretty(&document)? + "\n")
}

fn checksums(image: &ListedFile) -> Value {
    json!([{"algorithm": "SHA256", "checksumValue": image.sha256}])
}

fn namespace(image: &ListedFile) -> String {
    format!("https://spdx.org/spdxdocs/ksbake-{}", image.sha256)
}

fn entry(target: &Target, number: usize, package: &Package) -> Value {
    let names = target.licence_names();
    let mut entry = json!({
        "SPDXID": format!("SPDXRef-Package-{number}"), "name": package.name, "versionInfo": package.version,
        "downloadLocation": UNKNOWN, "filesAnalyzed": false, "licenseConcluded": UNKNOWN, "copyrightText": UNKNOWN,
        "licenseDeclared": licence::expression(&package.licence, names).as_deref().unwrap_or(UNKNOWN),
        "externalRefs": [{"referenceCategory": "PACKAGE-MANAGER", "referenceType": "purl", "referenceLocator": purl(target, package)}],
    });
    if !package.licence.is_empty() {
        entry["licenseComments"] = json!(format!("The package says: {}", package.licence));
    }
    if let Some(digest) = package.sha256.as_ref().filter(|_| target.family.digests_package_files) {
        entry["checksums"] = json!([{"algorithm": "SHA256", "checksumValue": digest}]);
    }
    entry
}

fn purl(target: &Target, package: &Package) -> String {
    let encode = |text: &str| utf8_percent_encode(text, RESERVED).to_string();
    let kind = target.family.package_type;
    let (version, epoch) = match package.version.split_once(':') {
        Some((epoch, version)) if target.family.has_epoch_qualifier => {
            (version, format!("&epoch={epoch}"))
        }
        _ => (&*package.version, String::new()),
    };
    let (distro, release, name, arch) =
        (target.distro, &target.release, encode(&package.name), encode(&package.arch));
    format!(
        "pkg:{kind}/{distro}/{name}@{}?arch={arch}&distro={distro}-{release}{epoch}",
        encode(version)
    )
}
