//! Recognises what word processors and web pages leave in a kickstart.

use super::decode::Line;
use super::mask::is_control;
use super::problem::Problem;
use super::templates;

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
    if line.invalid == Some(at) {
        return Err(Problem::not_utf8(line.char_at(at)));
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
