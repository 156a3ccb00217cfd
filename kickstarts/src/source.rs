//! Records where each part of a kickstart came from, and keeps the text that messages quote.

use std::ops::Range;

use sha2::{Digest, Sha256};

/// A piece of one line of one file. [`Sources`] gives its file name and text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub(crate) file: usize,
    pub(crate) line: usize,
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Span {
    /// Returns the line number, counted from 1. It is 0 when the span stands for a whole file, as
    /// the default span does for the top file.
    pub fn line(self) -> usize {
        self.line
    }

    /// Returns the span's byte range within [`Sources::text`].
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }

    /// Returns the part of this span that `range` covers, counted from the span's start.
    pub(crate) fn part(self, range: Range<usize>) -> Self {
        Self { start: self.start + range.start, end: self.start + range.end, ..self }
    }

    /// Returns the span that stands for the whole file that holds this one.
    pub(crate) fn whole_file(self) -> Self {
        Self { file: self.file, ..Self::default() }
    }

    /// Returns the span from the start of this one to the end of `last`.
    pub(crate) fn to(self, last: Self) -> Self {
        Self { end: last.end, ..self }
    }
}

/// A value and the place where it was written.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Spanned<T> {
    /// The value.
    pub value: T,
    /// Where the value was written.
    pub span: Span,
}

#[derive(Debug, Clone)]
struct File {
    name: String,
    masked: String,
    included_from: Option<Span>,
}

/// The files of one parse, with passwords, passphrases and URL credentials masked.
#[derive(Debug, Clone, Default)]
pub struct Sources {
    files: Vec<File>,
    digest: Sha256,
}

impl Sources {
    /// Adds a file with all its text hidden, so that only what the parser has understood is shown.
    pub(crate) fn add(&mut self, name: String, text: &str, included_from: Option<Span>) -> usize {
        self.digest.update(Sha256::digest(text));
        let hide = |byte| if matches!(byte, b'\n' | b' ') { char::from(byte) } else { '*' };
        self.files.push(File { name, masked: text.bytes().map(hide).collect(), included_from });
        self.files.len() - 1
    }

    /// Shows `text` in place of the line `line`, padded so that no span moves.
    pub(crate) fn reveal(&mut self, line: Span, text: &str) {
        let padding = " ".repeat(line.range().len() - text.len());
        self.files[line.file].masked.replace_range(line.range(), &format!("{text}{padding}"));
    }

    /// Returns a SHA-256 digest of all the files. It is the digest of the digests of their unmasked
    /// texts, in the order in which they were read.
    pub fn sha256(&self) -> [u8; 32] {
        self.digest.clone().finalize().into()
    }

    /// Returns the path or URL of the file that holds `span`.
    pub fn name(&self, span: Span) -> &str {
        self.files.get(span.file).map_or("", |file| &file.name)
    }

    /// Returns the whole text of the file that holds `span`. The text is UTF-8 with LF line ends,
    /// and is safe to show: comments are blanked and the bodies of scripts are starred out, as
    /// either may hold a password.
    pub fn text(&self, span: Span) -> &str {
        self.files.get(span.file).map_or("", |file| &file.masked)
    }

    /// Returns the `%include` lines that led to `span`, innermost first.
    pub fn include_chain(&self, span: Span) -> Vec<Span> {
        let parent = |span: &Span| self.files.get(span.file)?.included_from;
        std::iter::successors(parent(&span), parent).collect()
    }
}
