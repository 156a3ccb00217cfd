//! Turns a file's bytes into lines, however an editor saved it.

use std::borrow::Cow;

use crate::Span;

/// Decodes UTF-8, or the UTF-16 that a byte-order mark announces, and drops that mark. Also returns whether there were
/// invalid bytes, each of which has become U+FFFD.
pub fn decode(bytes: &[u8]) -> (Cow<'_, str>, bool) {
    let (text, _, has_invalid) = encoding_rs::UTF_8.decode(bytes);
    (text, has_invalid)
}

/// A file as UTF-8 with LF line ends.
#[derive(Debug, Default)]
pub(crate) struct Text {
    pub(crate) content: String,
    has_invalid: bool,
}

/// One line, without its line end.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Line<'a> {
    pub(crate) text: &'a str,
    pub(crate) span: Span,
    /// The offset in `text` of the first character that was not UTF-8 in the file.
    pub(crate) invalid: Option<usize>,
}

impl Line<'_> {
    /// Returns the span of the character at `offset`.
    pub(crate) fn char_at(&self, offset: usize) -> Span {
        let length = self.text[offset..].chars().next().map_or(0, char::len_utf8);
        self.span.part(offset..offset + length)
    }
}

impl Text {
    /// Decodes a file. An error is a phrase that completes the sentence "the file ...".
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, &'static str> {
        let (text, has_invalid) = decode(bytes);
        if text.contains('\0') {
            return Err(
                "holds NUL bytes, so it is not text, or is UTF-32, or is UTF-16 without a byte-order mark",
            );
        }
        // Ctrl-Z is the end-of-file mark of DOS tools.
        let lines = text.strip_suffix('\x1a').unwrap_or(&text).split_inclusive('\n');
        let lines = lines.flat_map(|line| line.trim_end_matches(['\r', '\n']).split('\r'));
        // Joining files with `cat` leaves byte-order marks on later lines.
        let content = lines.flat_map(|line| [line.trim_start_matches('\u{feff}'), "\n"]).collect();
        Ok(Self { content, has_invalid })
    }

    pub(crate) fn lines(&self, file: usize) -> impl Iterator<Item = Line<'_>> {
        let mut next = 0;
        self.content.split_terminator('\n').zip(1..).map(move |(text, line)| {
            let (start, end) = (next, next + text.len());
            next = end + 1;
            let invalid = text.find('\u{fffd}').filter(|_| self.has_invalid);
            Line { text, span: Span { file, line, start, end }, invalid }
        })
    }
}
