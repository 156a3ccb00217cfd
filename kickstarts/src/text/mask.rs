//! Stars out secrets, byte for byte, so that spans into the text stay valid.

use std::ops::Range;

use super::pitfalls::is_control;

/// A value is hidden when its key, as in `?token=...` or `password=...`, holds one of these.
const SECRET_KEYS: &[&str] =
    &["passw", "passphrase", "secret", "token", "signature", "apikey", "api_key"];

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
