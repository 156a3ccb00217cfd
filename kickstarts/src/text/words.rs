//! Splits a line into words as Python's `shlex` does, which is what pykickstart uses.
//!
//! It differs from a shell: `#` starts a comment even inside a word, and within double quotes a
//! backslash escapes only `"` and itself.

use super::decode::Line;
use super::pitfalls;
use super::problem::Problem;
use crate::Spanned;

/// A word without its quotes. Its span includes the quotes.
pub(crate) type Word = Spanned<String>;

/// Splits `line` into words, from byte `from` up to any comment.
pub(crate) fn split(line: Line<'_>, from: usize) -> Result<Vec<Word>, Problem> {
    let mut words = Vec::new();
    let mut word: Option<(usize, String)> = None;
    let mut quote: Option<(usize, char)> = None;
    let mut end = line.text.len();
    let finish = |(start, value), end| Word { value, span: line.span.part(start..end) };
    let mut chars = line.text[from..].char_indices().map(|(at, c)| (from + at, c)).peekable();
    while let Some((at, c)) = chars.next() {
        let open = quote.map(|(_, mark)| mark);
        pitfalls::check_character(line, at, c, open)?;
        let literal = match (open, c) {
            (None, '#') => {
                end = at;
                break;
            }
            (None, ' ' | '\t') => {
                if let Some(word) = word.take() {
                    words.push(finish(word, at));
                }
                continue;
            }
            (None, '"' | '\'') => {
                quote = Some((at, c));
                None
            }
            (None, '\\') => {
                let (next, escaped) = chars.next().ok_or_else(|| continuation(line, at))?;
                pitfalls::check_character(line, next, escaped, Some('"'))?;
                Some(escaped)
            }
            (Some('"'), '\\') => {
                Some(chars.next_if(|(_, next)| matches!(next, '"' | '\\')).map_or(c, |(_, c)| c))
            }
            (Some(mark), _) if mark == c => {
                quote = None;
                None
            }
            _ => Some(c),
        };
        let (_, value) = word.get_or_insert_with(|| (at, String::new()));
        if let Some(literal) = literal {
            value.push(literal);
        }
    }
    if let Some((at, _)) = quote {
        let help = "close it on the same line, or write a backslash before a quote that is part of the value";
        return Err(Problem::new(line.char_at(at), "this quote is never closed", help));
    }
    if let Some(word) = word {
        words.push(finish(word, end));
    }
    Ok(words)
}

fn continuation(line: Line<'_>, at: usize) -> Problem {
    let message = "a kickstart command cannot continue on the next line";
    Problem::new(line.char_at(at), message, "remove the backslash and join the lines")
}
