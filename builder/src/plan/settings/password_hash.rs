//! Classifies the text after `--iscrypted`, by the hash formats of crypt(5).

/// The id of each hashing method, and the length of the last field of its hashes.
const METHODS: [(&str, usize); 10] = [
    ("1", 22),
    ("2a", 53),
    ("2b", 53),
    ("2x", 53),
    ("2y", 53),
    ("5", 43),
    ("6", 86),
    ("7", 43),
    ("gy", 43),
    ("y", 43),
];
const DES_LENGTH: usize = 13;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Hash,
    /// A DES or MD5 hash.
    WeakHash,
    /// Text that starts like a hash but is malformed, so that no password can match it.
    Damaged,
    /// `*`, `!` and the like, which by custom mean that there is no password.
    Placeholder,
    /// Any other text, which may well be a password.
    Word,
}

pub(super) fn kind_of(field: &str) -> Kind {
    let is_encoded =
        |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"./".contains(&byte));
    // A leading exclamation mark locks an account, and keeps its hash for later.
    let text = field.trim_start_matches('!');
    match text.split('$').collect::<Vec<_>>()[..] {
        [""] => Kind::Placeholder,
        [marks] if marks.starts_with('*') && marks.ends_with('*') => Kind::Placeholder,
        [whole] if whole.len() == DES_LENGTH && is_encoded(whole) => Kind::WeakHash,
        ["", id, _, .., last] => match METHODS.iter().find(|(known, _)| *known == id) {
            Some((_, length)) if last.len() != *length || !is_encoded(last) => Kind::Damaged,
            Some(("1", _)) => Kind::WeakHash,
            _ => Kind::Hash,
        },
        ["", id, _] if METHODS.iter().any(|(known, _)| *known == id) => Kind::Damaged,
        _ => Kind::Word,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_text_is_of_its_kind() {
        let hash = |start: &str, length| format!("{start}{}", "a".repeat(length));
        let cases = [
            (hash("$6$rounds=5000$salt$", 86), Kind::Hash),
            (hash("!$y$j9T$salt$", 43), Kind::Hash),
            (hash("$2b$12$", 53), Kind::Hash),
            (hash("$sm3$salt$", 43), Kind::Hash),
            (hash("$1$salt$", 22), Kind::WeakHash),
            (hash("", 13), Kind::WeakHash),
            (hash("$6$salt$", 85), Kind::Damaged),
            ("$6$salt".into(), Kind::Damaged),
            ("!!".into(), Kind::Placeholder),
            ("*".into(), Kind::Placeholder),
            ("*LK*".into(), Kind::Placeholder),
            ("locked".into(), Kind::Word),
            ("pa$$word".into(), Kind::Word),
            ("thereisnopasswordanditslocked".into(), Kind::Word),
        ];
        for (text, expected) in cases {
            assert_eq!(kind_of(&text), expected, "{text}");
        }
    }
}
