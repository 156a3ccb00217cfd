//! The packages that dpkg has installed, with their entries in apt's indexes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{BufRead, BufReader};

use anyhow::Result;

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
    // Without it, apt takes an installed package for another of that version, and installs it again.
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

fn identity(stanza: &str) -> Option<[&str; 3]> {
    Some([field(stanza, "Package")?, field(stanza, "Version")?, field(stanza, "Architecture")?])
}

pub(super) fn read(tree: &Tree) -> Result<Vec<Package>> {
    let status = tree.read_text(super::STATUS)?;
    let installed = status
        .split("\n\n")
        .filter(|it| field(it, "Status").is_some_and(|it| it.ends_with(" installed")));
    let mut entries: BTreeMap<[&str; 3], Option<String>> =
        installed.filter_map(|it| Some((identity(it)?, None))).collect();
    let names: BTreeSet<&str> = entries.keys().map(|[name, ..]| *name).collect();
    for list in tree.find("/var/lib/apt/lists/*Packages")? {
        for stanza in stanzas(File::open(tree.resolve(list)?)?, &names)? {
            let found =
                identity(&stanza).and_then(|own| entries.iter_mut().find(|(it, _)| **it == own));
            found.into_iter().for_each(|(_, entry)| _ = entry.get_or_insert(stanza.clone()));
        }
    }
    let package = |([name, version, arch], index): ([&str; 3], Option<String>)| Package {
        name: name.into(),
        version: version.into(),
        arch: arch.into(),
        sha256: index.as_deref().and_then(|it| field(it, "SHA256")).map(Into::into),
        index,
        licence: licence(
            &tree.read_text(format!("/usr/share/doc/{name}/copyright")).unwrap_or_default(),
        ),
        ..Package::default()
    };
    Ok(entries.into_iter().map(package).collect())
}

/// The entries for `names`, with the kept fields alone.
fn stanzas(list: File, names: &BTreeSet<&str>) -> Result<Vec<String>> {
    let (mut reader, mut line) = (BufReader::with_capacity(1 << 18, list), Vec::new());
    let (mut found, mut is_wanted) = (Vec::<String>::new(), false);
    while reader.read_until(b'\n', &mut line)? > 0 {
        if let Some(name) = line.strip_prefix(b"Package: ") {
            is_wanted = names.contains(&*String::from_utf8_lossy(name.trim_ascii()));
            found.extend(is_wanted.then(String::new));
        }
        if let Some(stanza) = found.last_mut().filter(|_| is_wanted) {
            let text = String::from_utf8_lossy(&line);
            stanza.extend(
                text.split_once(':').filter(|(name, _)| KEPT_FIELDS.contains(name)).map(|_| &*text),
            );
        }
        line.clear();
    }
    Ok(found)
}

/// All licences of a machine-readable copyright file's `Files` paragraphs.
fn licence(copyright: &str) -> String {
    let paragraphs =
        copyright.split("\n\n").filter(|it| it.lines().any(|line| line.starts_with("Files:")));
    let all: BTreeSet<_> =
        paragraphs.map(|it| field(it, "License").unwrap_or("unstated").trim()).collect();
    let bracketed = |it: &&str| {
        if it.contains(' ') && all.len() > 1 { format!("({it})") } else { it.to_string() }
    };
    let is_readable = copyright.starts_with("Format:");
    all.iter().filter(|_| is_readable).map(bracketed).collect::<Vec<_>>().join(" and ")
}
