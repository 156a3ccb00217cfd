//! Lists the packages that dpkg has installed, with their entries in apt's indexes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader};

use anyhow::Result;
use fs_err::File;

use crate::formats::lock::Package;
use crate::host::Tree;

/// The fields of an index entry that apt needs to choose, fetch and check a package.
const KEPT_FIELDS: [&str; 21] = [
    "Package",
    "Source",
    "Version",
    "Architecture",
    "Multi-Arch",
    "Essential",
    "Important",
    "Protected",
    "Priority",
    "Section",
    // Without this field, apt takes an installed package for a different one of the same version, and reinstalls it.
    "Installed-Size",
    "Provides",
    "Pre-Depends",
    "Depends",
    "Recommends",
    "Conflicts",
    "Breaks",
    "Replaces",
    "Filename",
    "Size",
    "SHA256",
];

pub(super) fn field<'a>(stanza: &'a str, name: &str) -> Option<&'a str> {
    stanza.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

pub(super) fn identity(stanza: &str) -> Option<[&str; 3]> {
    Some([field(stanza, "Package")?, field(stanza, "Version")?, field(stanza, "Architecture")?])
}

pub(super) fn read(tree: &Tree) -> Result<Vec<Package>> {
    let status = tree.read_text(super::STATUS)?;
    let is_installed =
        |stanza: &&str| field(stanza, "Status").is_some_and(|state| state.ends_with(" installed"));
    let installed = status.split("\n\n").filter(is_installed);
    let mut entries: BTreeMap<[&str; 3], Option<String>> =
        installed.filter_map(|stanza| Some((identity(stanza)?, None))).collect();
    let names: BTreeSet<&str> = entries.keys().map(|[name, ..]| *name).collect();
    for list in tree.find("/var/lib/apt/lists/*Packages")? {
        for stanza in stanzas(File::open(tree.resolve(list)?)?, &names)? {
            if let Some(wanted) = identity(&stanza)
                && let Some((_, entry)) = entries.iter_mut().find(|(key, _)| **key == wanted)
            {
                entry.get_or_insert(stanza.clone());
            }
        }
    }
    let package = |([name, version, arch], index): ([&str; 3], Option<String>)| {
        Ok(Package {
            name: name.into(),
            version: version.into(),
            arch: arch.into(),
            sha256: index.as_deref().and_then(|stanza| field(stanza, "SHA256")).map(Into::into),
            index,
            licence: licence(&tree.text_or_empty(format!("/usr/share/doc/{name}/copyright"))?),
            ..Package::default()
        })
    };
    entries.into_iter().map(package).collect()
}

/// Reads the entries of the packages `names` from the index `list`, keeping only the [`KEPT_FIELDS`].
fn stanzas(list: File, names: &BTreeSet<&str>) -> Result<Vec<String>> {
    let (mut reader, mut line) = (BufReader::with_capacity(1 << 18, list), Vec::new());
    let (mut found, mut is_wanted) = (Vec::<String>::new(), false);
    while reader.read_until(b'\n', &mut line)? > 0 {
        if let Some(name) = line.strip_prefix(b"Package: ") {
            is_wanted = names.contains(&*String::from_utf8_lossy(name.trim_ascii()));
            if is_wanted {
                found.push(String::new());
            }
        }
        if is_wanted && let Some(stanza) = found.last_mut() {
            let text = String::from_utf8_lossy(&line);
            if text.split_once(':').is_some_and(|(name, _)| KEPT_FIELDS.contains(&name)) {
                stanza.push_str(&text);
            }
        }
        line.clear();
    }
    Ok(found)
}

/// Joins the licences of all `Files` paragraphs in a copyright file with "and". The result is empty if the file is not
/// in Debian's machine-readable format.
fn licence(copyright: &str) -> String {
    if !copyright.starts_with("Format:") {
        return String::new();
    }
    let paragraphs = copyright
        .split("\n\n")
        .filter(|paragraph| paragraph.lines().any(|line| line.starts_with("Files:")));
    let all: BTreeSet<_> = paragraphs
        .map(|paragraph| field(paragraph, "License").unwrap_or("unstated").trim())
        .collect();
    let bracketed = |name: &&str| {
        if name.contains(' ') && all.len() > 1 { format!("({name})") } else { name.to_string() }
    };
    all.iter().map(bracketed).collect::<Vec<_>>().join(" and ")
}
