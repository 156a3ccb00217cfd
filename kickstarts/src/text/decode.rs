//! Turns a file's bytes into UTF-8 lines, however an editor saved it.

use crate::Span;

/// A file as UTF-8 with LF line ends.
#[derive(Debug, Default)]
pub(crate) struct Text {
    pub(crate) content: String,
    /// The offsets in `content` of bytes that were read as Latin-1: the first such byte of each
    /// line that is not UTF-8, in order.
    latin1: Vec<usize>,
}

/// One line, without its line end.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Line<'a> {
    pub(crate) text: &'a str,
    pub(crate) span: Span,
    /// The offset in `text` of the first character that was not UTF-8 in the file.
    pub(crate) latin1: Option<usize>,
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
        let transcoded = from_utf16(bytes)?;
        let bytes = transcoded.as_ref().map_or(bytes, String::as_bytes);
        if bytes.contains(&0) {
            return Err("holds NUL bytes, so it is not text");
        }
        // Ctrl-Z is the end-of-file mark of DOS tools.
        let bytes = bytes.strip_suffix(b"\x1a").unwrap_or(bytes);
        let mut text = Self::default();
        for line in bytes.split_inclusive(|&byte| byte == b'\n') {
            let end = line.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |at| at + 1);
            line[..end].split(|&byte| byte == b'\r').for_each(|line| text.push_line(line));
        }
        Ok(text)
    }

    fn push_line(&mut self, line: &[u8]) {
        // Joining files with `cat` leaves byte-order marks on later lines too.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let mut first_invalid = None;
        for chunk in line.utf8_chunks() {
            self.content.push_str(chunk.valid());
            for &byte in chunk.invalid() {
                first_invalid.get_or_insert(self.content.len());
                self.content.push(from_latin1(byte));
            }
        }
        if let Some(offset) = first_invalid {
            self.latin1.push(offset);
        }
        self.content.push('\n');
    }

    pub(crate) fn lines(&self, file: usize) -> impl Iterator<Item = Line<'_>> {
        let mut latin1 = self.latin1.iter().peekable();
        let mut next = 0;
        self.content.split_terminator('\n').zip(1..).map(move |(text, line)| {
            let (start, end) = (next, next + text.len());
            next = end + 1;
            let latin1 = latin1.next_if(|&&at| at < end).map(|at| at - start);
            Line { text, span: Span { file, line, start, end }, latin1 }
        })
    }
}

/// Decodes `bytes` if they are UTF-16, which shows in a byte-order mark or in a first character
/// that is ASCII.
fn from_utf16(bytes: &[u8]) -> Result<Option<String>, &'static str> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("is in UTF-32"),
        [0xff, 0xfe, ..] | [1..0x80, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..0x80, ..] => u16::from_be_bytes,
        _ => return Ok(None),
    };
    let (pairs, rest) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    match (text, rest) {
        (Ok(text), []) => Ok(Some(text)),
        _ => Err("starts as UTF-16 but is cut short or damaged"),
    }
}

/// Decodes a byte of Latin-1 as Windows writes it, with printable characters in place of the C1
/// controls.
fn from_latin1(byte: u8) -> char {
    const FROM_0X80: &str = "€?‚ƒ„…†‡ˆ‰Š‹Œ?Ž??‘’“”•–—˜™š›œ?žŸ";
    let windows = byte.checked_sub(0x80).and_then(|index| FROM_0X80.chars().nth(index.into()));
    windows.unwrap_or(char::from(byte))
}
