//! Converts the licence that a package states into an SPDX expression, if that is possible without guessing.

use crate::platform::LicenceNames;

/// The short names that stand for exactly one licence, with their SPDX identifiers. Ambiguous names are left out:
/// Fedora's LGPLv2 is either 2.0 or 2.1, and its BSD is one of many licences.
const SHORT_NAMES: [(&str, &str); 30] = [
    ("AGPLv3", "AGPL-3.0-only"),
    ("AGPLv3+", "AGPL-3.0-or-later"),
    ("ASL 1.1", "Apache-1.1"),
    ("ASL 2.0", "Apache-2.0"),
    ("Artistic 2.0", "Artistic-2.0"),
    ("Boost", "BSL-1.0"),
    ("CC0", "CC0-1.0"),
    ("Expat", "MIT"),
    ("GPL+", "GPL-1.0-or-later"),
    ("GPL-1+", "GPL-1.0-or-later"),
    ("GPL-2", "GPL-2.0-only"),
    ("GPL-2+", "GPL-2.0-or-later"),
    ("GPL-3", "GPL-3.0-only"),
    ("GPL-3+", "GPL-3.0-or-later"),
    ("GPLv1", "GPL-1.0-only"),
    ("GPLv2", "GPL-2.0-only"),
    ("GPLv2+", "GPL-2.0-or-later"),
    ("GPLv3", "GPL-3.0-only"),
    ("GPLv3+", "GPL-3.0-or-later"),
    ("LGPL-2", "LGPL-2.0-only"),
    ("LGPL-2+", "LGPL-2.0-or-later"),
    ("LGPL-2.1", "LGPL-2.1-only"),
    ("LGPL-2.1+", "LGPL-2.1-or-later"),
    ("LGPL-3", "LGPL-3.0-only"),
    ("LGPL-3+", "LGPL-3.0-or-later"),
    ("LGPLv3", "LGPL-3.0-only"),
    ("LGPLv3+", "LGPL-3.0-or-later"),
    ("MPLv1.1", "MPL-1.1"),
    ("MPLv2.0", "MPL-2.0"),
    ("zlib", "Zlib"),
];

pub(super) fn expression(stated: &str, names: LicenceNames) -> Option<String> {
    let spaced = stated.replace('(', " ( ").replace(')', " ) ");
    let is_operator = |word: &&str| {
        ["(", ")", "and", "or", "with"].iter().any(|operator| word.eq_ignore_ascii_case(operator))
    };
    let words: Vec<&str> = spaced.split_whitespace().collect();
    // As a short name, MIT stands for a whole family of licences, so it is accepted only in an SPDX expression. Such an
    // expression has its operators in capitals.
    let is_spdx = names == LicenceNames::Spdx
        && !words.iter().any(|word| ["and", "or"].contains(word))
        || names == LicenceNames::Mixed
            && words.iter().any(|word| ["AND", "OR", "WITH"].contains(word));
    let mut parts: Vec<String> = Vec::new();
    for run in words.chunk_by(|a, b| !is_operator(a) && !is_operator(b)) {
        let name = run.join(" ");
        parts.push(match parts.last() {
            _ if is_operator(&run[0]) => name.to_uppercase(),
            Some(last) if last == "WITH" => spdx::exception_id(&name)?.name.into(),
            _ if name == "MIT" && !is_spdx => return None,
            _ => identifier(&name)?,
        });
    }
    let text = parts.join(" ").replace("( ", "(").replace(" )", ")");
    spdx::Expression::parse(&text).is_ok().then_some(text)
}

fn identifier(name: &str) -> Option<String> {
    let short = SHORT_NAMES.iter().find(|(short, _)| *short == name).map(|(_, id)| *id);
    let listed = || {
        spdx::license_id(&name.replace("-clause", "-Clause"))
            .filter(|id| !id.is_deprecated() && !name.ends_with('+'))
    };
    short
        .or_else(|| listed().map(|id| id.name))
        .or(name.starts_with("LicenseRef-").then_some(name))
        .map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_unambiguous_is_converted() {
        let cases = [
            (
                LicenceNames::Mixed,
                "GPLv2+ and (ASL 2.0 or Boost)",
                Some("GPL-2.0-or-later AND (Apache-2.0 OR BSL-1.0)"),
            ),
            (LicenceNames::Mixed, "GPLv2+ and BSD", None),
            (LicenceNames::Mixed, "LGPLv2+", None),
            (LicenceNames::Mixed, "MIT", None),
            (LicenceNames::Mixed, "MIT AND ISC", Some("MIT AND ISC")),
            (LicenceNames::Mixed, "GPLv2 with exceptions", None),
            (LicenceNames::Spdx, "MIT", Some("MIT")),
            (
                LicenceNames::Spdx,
                "GPL-3.0-or-later WITH GCC-exception-3.1",
                Some("GPL-3.0-or-later WITH GCC-exception-3.1"),
            ),
            (
                LicenceNames::Spdx,
                "ISC AND LicenseRef-Fedora-Public-Domain",
                Some("ISC AND LicenseRef-Fedora-Public-Domain"),
            ),
            (LicenceNames::Spdx, "MIT AND", None),
            (
                LicenceNames::Debian,
                "(BSD-3-clause) and (Expat or GPL-2+)",
                Some("(BSD-3-Clause) AND (MIT OR GPL-2.0-or-later)"),
            ),
            (LicenceNames::Debian, "public-domain", None),
            (LicenceNames::Debian, "", None),
        ];
        for (names, stated, expected) in cases {
            assert_eq!(expression(stated, names).as_deref(), expected, "{stated}");
        }
    }
}
