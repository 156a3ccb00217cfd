//! Recognises what word processors and web pages leave in a kickstart.

use super::decode::Line;
use super::templates;
use crate::Span;

/// A fault in the text of a line. The caller reports it as an error or a warning.
#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) span: Span,
    pub(crate) message: String,
    pub(crate) help: &'static str,
    /// Whether the fault shows that the whole file is not a finished kickstart.
    pub(crate) is_about_file: bool,
}

impl Problem {
    pub(crate) fn new(span: Span, message: impl Into<String>, help: &'static str) -> Self {
        Self { span, message: message.into(), help, is_about_file: false }
    }

    pub(crate) fn latin1(span: Span) -> Self {
        let message = "this line is not UTF-8, and its encoding cannot be known";
        Self::new(
            span,
            message,
            "save the file as UTF-8; for Latin-1, `iconv -f latin1 -t utf-8` converts it",
        )
    }

    /// Says that the file is `what`, and so not a kickstart that can be built.
    pub(crate) fn other_file(span: Span, what: &str, help: &'static str) -> Self {
        let message = format!("this file is {what}, not a finished kickstart");
        Self { is_about_file: true, ..Self::new(span, message, help) }
    }
}

fn is_curly_quote(c: char) -> bool {
    matches!(c, '\u{2018}'..='\u{201f}' | '«' | '»')
}

fn is_dash(c: char) -> bool {
    matches!(c, '\u{2010}'..='\u{2015}' | '\u{2212}')
}

/// Returns the name of `c` if it looks like a space or like nothing.
fn invisible(c: char) -> Option<&'static str> {
    match c {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => Some("a non-breaking space"),
        '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}' => {
            Some("an invisible character")
        }
        _ if !c.is_ascii() && c.is_whitespace() => Some("a typographic space"),
        _ => None,
    }
}

/// Whether a terminal would obey `c` instead of showing it.
pub(crate) fn is_control(c: char) -> bool {
    (c.is_control() && c != '\t') || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Checks the character `c` at offset `at` of a command or package line. `quote` is the quotation
/// mark that is open there, if any.
pub(crate) fn check_character(
    line: Line<'_>,
    at: usize,
    c: char,
    quote: Option<char>,
) -> Result<(), Problem> {
    if c.is_ascii() && !c.is_ascii_control() {
        return Ok(());
    }
    if line.latin1 == Some(at) {
        return Err(Problem::latin1(line.char_at(at)));
    }
    let (what, help) = if is_control(c) {
        ("a control character", "delete it")
    } else if let Some(name) = invisible(c).filter(|_| quote != Some('\'')) {
        (name, "delete it or type a plain space; if it is meant, put the value in 'single quotes'")
    } else if quote.is_none() && is_curly_quote(c) {
        (
            "a curly quote",
            "type a straight \" or '; if it is meant, put the value in straight quotes",
        )
    } else if quote.is_none() && is_dash(c) {
        ("a typographic dash", "type - or --; if it is meant, put the value in quotes")
    } else {
        return Ok(());
    };
    let message = format!("this line holds {what} (U+{:04X})", u32::from(c));
    Err(Problem::new(line.char_at(at), message, help))
}

/// Finds what looks like an accident in a line of a script. A script may hold anything, so this
/// deserves only a warning.
pub(crate) fn in_script(line: Line<'_>) -> Option<Problem> {
    let code = line.text.split('#').next().unwrap_or_default();
    if let Some(marker) = templates::likely_marker_in_script(code) {
        let message = "this script seems to hold a template marker that was left unexpanded";
        return Some(Problem::new(line.span.part(marker), message, templates::RENDER));
    }
    let (at, what) = code.char_indices().filter(|(_, c)| !c.is_ascii()).find_map(|(at, c)| {
        Some((at, invisible(c).or(is_curly_quote(c).then_some("a curly quote"))?))
    })?;
    let message = format!("this script holds {what}, which a shell reads as a letter");
    Some(Problem::new(line.char_at(at), message, "retype it, unless it is meant"))
}
