//! Describes and collects the problems found in a kickstart. The caller renders them, with the help
//! of `Sources`.

use serde::Serialize;

use crate::Span;
use crate::limits::MAX_DIAGNOSTICS;

/// How much a diagnostic matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The diagnostic says what was decided on the user's behalf.
    Note,
    /// The image can be built, but the file deserves a look.
    Warning,
    /// The image cannot be built.
    Error,
}

/// One problem, its place and its remedy.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// How much the problem matters.
    pub severity: Severity,
    /// Where the problem is.
    pub span: Span,
    /// What is wrong.
    pub message: String,
    /// What to do about the problem, or what may have been meant.
    pub help: Option<String>,
}

impl Diagnostic {
    /// Creates a diagnostic that stops the build.
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Self { severity: Severity::Error, span, message: message.into(), help: None }
    }

    /// Creates a diagnostic that deserves a look but does not stop the build.
    pub fn warning(span: Span, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(span, message) }
    }

    /// Creates a diagnostic that only informs.
    pub fn note(span: Span, message: impl Into<String>) -> Self {
        Self { severity: Severity::Note, ..Self::error(span, message) }
    }

    /// Adds the remedy.
    #[must_use]
    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}

/// Collects the diagnostics of one parse, up to [`MAX_DIAGNOSTICS`] errors and as many warnings.
#[derive(Debug, Default)]
pub(crate) struct Report {
    diagnostics: Vec<Diagnostic>,
    errors: usize,
    warnings: usize,
}

impl Report {
    pub(crate) fn error(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.errors += 1;
        if self.errors <= MAX_DIAGNOSTICS {
            self.diagnostics.push(Diagnostic::error(span, message).with_help(help));
        } else if self.errors == MAX_DIAGNOSTICS + 1 {
            let message = format!("more than {MAX_DIAGNOSTICS} errors: reading stopped here");
            let help = "check that this file is a kickstart, and correct the errors above";
            self.diagnostics.push(Diagnostic::error(span, message).with_help(help));
        }
    }

    pub(crate) fn warning(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.warnings += 1;
        if self.warnings <= MAX_DIAGNOSTICS {
            self.diagnostics.push(Diagnostic::warning(span, message).with_help(help));
        } else if self.warnings == MAX_DIAGNOSTICS + 1 {
            let message = format!("more than {MAX_DIAGNOSTICS} warnings: the rest are not shown");
            self.diagnostics.push(Diagnostic::note(span, message));
        }
    }

    /// Whether there are so many errors that the parser should stop reading.
    pub(crate) fn is_full(&self) -> bool {
        self.errors > MAX_DIAGNOSTICS
    }

    pub(crate) fn finish(self) -> Vec<Diagnostic> {
        self.diagnostics
    }
}
