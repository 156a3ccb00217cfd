//! Finds the name that a misspelt word was meant to be, for "did you mean" hints.

/// A longer word is unlikely to be a mistyped name, and is slow to compare.
const MAX_WORD_BYTES: usize = 40;

/// Returns the candidate that `word` is most likely a misspelling of, for a "did you mean" hint.
///
/// The closest candidate is the one that takes the fewest edits, where an edit inserts, deletes or
/// replaces a character, or swaps two neighbours. Case and any leading `-` or `%` are ignored. If
/// several candidates are equally close, the first one wins.
///
/// The result is `None` if every candidate takes more than about one edit for each three bytes of
/// `word`, or if `word` is longer than 40 bytes. Candidates that are too long or too short to match
/// are skipped without a comparison, so the list can be as long as a distribution's package index.
///
/// ```
/// use ksbake_kickstarts::closest;
///
/// let options = ["--size", "--grow"];
/// assert_eq!(closest("--szie", options.into_iter()), Some("--size"));
/// assert_eq!(closest("--label", options.into_iter()), None);
/// ```
pub fn closest<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word = normalise(word);
    if word.len() > MAX_WORD_BYTES {
        return None;
    }
    let max_edits = (word.len() + 1) / 3;
    let word_length = word.chars().count();
    let edits_to = |candidate: &str| {
        let candidate = normalise(candidate);
        // Each character by which the lengths differ takes an edit.
        if candidate.chars().count().abs_diff(word_length) > max_edits {
            return None;
        }
        Some(strsim::damerau_levenshtein(&word, &candidate)).filter(|edits| *edits <= max_edits)
    };
    candidates
        .filter_map(|candidate| Some((edits_to(candidate)?, candidate)))
        .min_by_key(|(edits, _)| *edits)
        .map(|(_, candidate)| candidate)
}

fn normalise(name: &str) -> String {
    name.trim_start_matches(['-', '%']).to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::closest;

    #[test]
    fn the_first_of_the_nearest_candidates_within_the_limit_wins() {
        let (longest, too_long) = ("a".repeat(40), "a".repeat(41));
        let cases: [(&str, &[&str], Option<&str>); 10] = [
            ("chrnoy", &["cron", "chrony"], Some("chrony")),
            ("vin", &["vim", "vis"], Some("vim")),
            ("POST", &["%pre", "%post"], Some("%post")),
            ("kernel", &["kernel-x"], Some("kernel-x")),
            ("kernel", &["kern"], Some("kern")),
            ("kernel", &["kernel-rt", "ker"], None),
            // Lengths are compared in characters, as edits are.
            ("abc", &["abc€"], Some("abc€")),
            ("vim", &[], None),
            (&longest, &[&too_long], Some(&too_long)),
            (&too_long, &[&longest], None),
        ];
        for (word, candidates, expected) in cases {
            assert_eq!(closest(word, candidates.iter().copied()), expected, "{word}");
        }
    }
}
