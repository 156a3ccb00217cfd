//! Turns what a package says of its licence into an SPDX expression, where that takes no guess.

use crate::target::LicenceNames;

/// Short names that stand for one licence alone. Fedora's LGPLv2 is either 2.0 or 2.1, and its BSD one of many.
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
    let is_joint = |word: &&str| {
        ["(", ")", "and", "or", "with"].iter().any(|it| word.eq_ignore_ascii_case(it))
    };
    let words: Vec<&str> = spaced.split_whitespace().collect();
    // Among short names, MIT stands for a whole family. SPDX's operators are in capitals.
    let is_spdx = names == LicenceNames::Spdx && !words.iter().any(|it| ["and", "or"].contains(it))
        || names == LicenceNames::Mixed
            && words.iter().any(|it| ["AND", "OR", "WITH"].contains(it));
    let mut parts: Vec<String> = Vec::new();
    for run in words.chunk_by(|a, b| !is_joint(a) && !is_joint(b)) {
        let name = run.join(" ");
        parts.push(match parts.last() {
            _ if is_joint(&run[0]) => name.to_uppercase(),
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
