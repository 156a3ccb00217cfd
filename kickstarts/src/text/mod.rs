//! Turns bytes into lines and words, before any command has a meaning, and prepares the user's text
//! for messages.

pub(crate) mod decode;
pub(crate) mod foreign;
pub(crate) mod mask;
pub(crate) mod pitfalls;
pub(crate) mod problem;
mod spelling;
pub(crate) mod templates;
pub(crate) mod words;

pub use spelling::closest;

/// Puts the user's `text` in backquotes for a message, after making it short, printable and free of
/// credentials.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 120;
    let masked = mask::credentials(text);
    let shown: String = masked.chars().take(LONGEST).collect();
    format!("`{shown}{}`", if shown.len() < masked.len() { "..." } else { "" })
}
