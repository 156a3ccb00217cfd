//! The orders in which boot loaders sort their entries.

use std::cmp::Ordering;

/// Compares two versions by the rules of UAPI.10, "Version Format Specification".
pub(super) fn compare_versions(a: &str, b: &str) -> Ordering {
    /// Splits a version into ranked parts. `~` sorts before the end of the version, and a number after all else.
    fn parts(text: &str) -> Vec<(u8, usize, &[u8])> {
        let same = |a: &u8, b: &u8| {
            (a.is_ascii_digit() && b.is_ascii_digit())
                || (a.is_ascii_alphabetic() && b.is_ascii_alphabetic())
        };
        let ranked = text.as_bytes().chunk_by(same).filter_map(|part| match part[0] {
            b'0'..=b'9' => {
                let digits = &part[part.iter().take_while(|digit| **digit == b'0').count()..];
                Some((6, digits.len(), digits))
            }
            letter if letter.is_ascii_alphabetic() => Some((5, 0, part)),
            sign => Some((b"~\0-^.".iter().position(|known| *known == sign)? as u8, 0, part)),
        });
        ranked.chain([(1, 0, &[][..])]).collect()
    }
    parts(a).cmp(&parts(b))
}

/// Compares two file names as GRUB 2.14 does, with the rules of GNU's `sort --version-sort`.
pub(super) fn compare_file_names(a: &str, b: &str) -> Ordering {
    /// Splits a name into text and numbers in turn. In text, `~` sorts before the end, and letters before other signs.
    fn parts(name: &str) -> Vec<(Vec<i32>, usize, &str)> {
        let rank = |byte: u8| match byte {
            b'~' => -1,
            _ if byte.is_ascii_alphabetic() => byte.into(),
            _ => i32::from(byte) + 256,
        };
        let (mut parts, mut rest) = (Vec::new(), name);
        loop {
            let (text, after) =
                rest.split_at(rest.find(|c: char| c.is_ascii_digit()).unwrap_or(rest.len()));
            let (digits, after) =
                after.split_at(after.find(|c: char| !c.is_ascii_digit()).unwrap_or(after.len()));
            let digits = digits.trim_start_matches('0');
            parts.push((text.bytes().map(rank).chain([0]).collect(), digits.len(), digits));
            if rest.is_empty() {
                return parts;
            }
            rest = after;
        }
    }
    /// Removes the extensions, which count only if the rest is equal.
    fn stem(mut name: &str) -> &str {
        let is_extension = |text: &str| {
            text.starts_with(|c: char| c.is_ascii_alphabetic())
                && text.chars().all(|c| c.is_ascii_alphanumeric())
        };
        while let Some((stem, _)) = name.rsplit_once('.').filter(|(_, end)| is_extension(end)) {
            name = stem;
        }
        name
    }
    parts(stem(a)).cmp(&parts(stem(b))).then_with(|| parts(a).cmp(&parts(b)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_sort_as_the_specification_lists_them() {
        let rising = [
            "122.1",
            "123~rc1-1",
            "123",
            "123-a",
            "123-a.1",
            "123-1",
            "123-1.1",
            "123^post1",
            "123.a-1",
            "123.1-1",
            "123a-1",
            "124-1",
        ];
        for pair in rising.windows(2) {
            assert_eq!(compare_versions(pair[0], pair[1]), Ordering::Less, "{pair:?}");
        }
    }

    #[test]
    fn file_names_sort_as_gnu_sort_lists_them() {
        let rising = [
            "a-0-rescue.conf",
            "a-6.9~rc1.conf",
            "a-6.9.conf",
            "a-6.9-1.el9.conf",
            "a-6.9-1.2.el9.conf",
            "a-6.10.conf",
        ];
        for pair in rising.windows(2) {
            assert_eq!(compare_file_names(pair[0], pair[1]), Ordering::Less, "{pair:?}");
        }
    }
}
