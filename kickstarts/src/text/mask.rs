//! Stars out secrets, byte for byte, so that spans into the text stay valid.

use std::ops::Range;

/// A value is hidden when its key, as in `?token=...` or `password=...`, holds one of these.
const SECRET_KEYS: &[&str] =
    &["passw", "passphrase", "secret", "token", "signature", "apikey", "api_key"];

/// Whether a terminal would obey `c` instead of showing it.
pub(crate) fn is_control(c: char) -> bool {
    (c.is_control() && c != '\t') || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub(crate) fn hide(text: &mut String, range: Range<usize>) {
    text.replace_range(range.clone(), &"*".repeat(range.len()));
}

/// Returns `text` with the credentials of URLs and proxies, and any control characters, starred
/// out.
pub(crate) fn credentials(text: &str) -> String {
    let mut masked = String::with_capacity(text.len());
    for word in text.split_inclusive([' ', '\t']) {
        let mut word = word.to_owned();
        if let Some(range) = user_info(&word) {
            hide(&mut word, range);
        }
        for field in word.split_inclusive(['?', '&', ' ', '\t']) {
            let secret = secret_value(field).unwrap_or_default();
            for (at, c) in field.char_indices() {
                if secret.contains(&at) || is_control(c) {
                    masked.extend(std::iter::repeat_n('*', c.len_utf8()));
                } else {
                    masked.push(c);
                }
            }
        }
    }
    masked
}

/// Returns those of the commands' `secrets` that are looked for in scripts and comments too. A very
/// short one would match by chance, and their number is limited to keep the search fast.
pub(crate) fn worth_searching<'a>(secrets: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let values = secrets.map(|secret| secret.trim_matches(['"', '\'']));
    values.filter(|value| value.len() >= 4).take(64).collect()
}

/// Returns `text` with nothing left of its secrets, not even their lengths. Those are the ranges
/// `marked`, each of the `known` values, credentials, and the lines that hand a password to a program.
pub(crate) fn without_secrets(text: &str, marked: &[Range<usize>], known: &[&str]) -> String {
    const SETTERS: [&str; 4] = ["chpasswd", "--stdin", "cryptsetup", "PASSWORD"];
    let mut bytes = text.as_bytes().to_vec();
    marked.iter().for_each(|range| bytes[range.clone()].fill(b'*'));
    let hide_in = |(line, original): (&str, &str)| {
        let hidden = match line {
            _ if line.contains(['|', '<', '='])
                && SETTERS.iter().any(|word| line.contains(word)) =>
            {
                "*".into()
            }
            _ => known.iter().fold(credentials(line), |line, secret| line.replace(secret, "*")),
        };
        let mut characters: Vec<char> = hidden.chars().collect();
        if hidden != original {
            characters.dedup_by(|a, b| (*a, *b) == ('*', '*'));
        }
        String::from_iter(characters)
    };
    let marked = String::from_utf8_lossy(&bytes);
    marked.split('\n').zip(text.split('\n')).map(hide_in).collect::<Vec<_>>().join("\n")
}

/// Finds the `user:password` of a URL, or of a proxy that is written without a scheme.
fn user_info(word: &str) -> Option<Range<usize>> {
    // The last `@` counts, as people leave `@` and `/` in passwords unescaped.
    let end = word.rfind('@')?;
    let head = &word[..end];
    if let Some(scheme) = head.find("://") {
        let info = &head[scheme + 3..];
        return (info.contains(':') || !info.contains('/')).then_some(scheme + 3..end);
    }
    let colon = head.find(':')?;
    Some(head[..colon].rfind('=').map_or(0, |at| at + 1)..end)
}

fn secret_value(field: &str) -> Option<Range<usize>> {
    let field = field.trim_end_matches(['&', ' ', '\t']);
    let (key, _) = field.split_once('=')?;
    let lower = key.to_ascii_lowercase();
    let secret = matches!(&*lower, "key" | "sig" | "auth")
        || SECRET_KEYS.iter().any(|part| lower.contains(part));
    secret.then_some(key.len() + 1..field.len())
}
