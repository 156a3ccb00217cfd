//! A fault in the text of a line.

use crate::Span;

/// The caller reports a problem as an error or a warning.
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

    pub(crate) fn not_utf8(span: Span) -> Self {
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
