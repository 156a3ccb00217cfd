//! Describes and collects the problems found in a kickstart. The caller renders them, with the help
//! of `Sources`.

use serde::Serialize;

use crate::Span;
use crate::limits::MAX_DIAGNOSTICS;
use crate::table::Refusal;
use crate::text::problem::Problem;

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
    /// The command that is valid kickstart but cannot be built, wholly or with one of its options.
    /// The model is sound without what was refused, so a caller may waive such an error.
    pub refused: Option<Box<str>>,
    pub(crate) lost: Lost,
}

/// What an error may have kept out of the model.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Lost {
    /// One command or section, known by its first name in the table.
    Command(&'static str),
    #[default]
    Anything,
}

impl Diagnostic {
    /// Creates a diagnostic that stops the build.
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        let (severity, message) = (Severity::Error, message.into());
        Self { severity, span, message, help: None, refused: None, lost: Lost::Anything }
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

    /// Marks the error as the refusal of `command`.
    #[must_use]
    pub fn refusing(self, command: &str) -> Self {
        Self { refused: Some(command.into()), ..self }
    }
}

/// Collects the diagnostics of one parse, up to [`MAX_DIAGNOSTICS`] errors and as many warnings.
#[derive(Debug, Default)]
pub(crate) struct Report {
    diagnostics: Vec<Diagnostic>,
    errors: usize,
    warnings: usize,
    /// What an error on the current line keeps out of the model.
    pub(crate) at_stake: Lost,
    /// The reason why the file is not a finished kickstart. It replaces all other diagnostics.
    verdict: Option<Diagnostic>,
}

impl Report {
    pub(crate) fn error(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.add_error(Diagnostic::error(span, message).with_help(help));
    }

    /// Reports that `what`, which is `command` or a use of it, cannot be built.
    pub(crate) fn refuse(&mut self, span: Span, command: &str, what: &str, refusal: Refusal) {
        let error =
            Diagnostic::error(span, format!("`{what}` cannot be built: {}", refusal.reason));
        self.add_error(error.with_help(refusal.remedy).refusing(command));
    }

    pub(crate) fn problem(&mut self, problem: Problem) {
        let error = Diagnostic::error(problem.span, problem.message).with_help(problem.help);
        if problem.is_about_file {
            self.verdict.get_or_insert(error);
        } else {
            self.add_error(error);
        }
    }

    fn add_error(&mut self, error: Diagnostic) {
        let span = error.span;
        self.errors += 1;
        if self.errors <= MAX_DIAGNOSTICS {
            self.diagnostics.push(Diagnostic { lost: self.at_stake, ..error });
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

    /// Whether the parser should stop reading, as no further error would be shown.
    pub(crate) fn is_full(&self) -> bool {
        self.errors > MAX_DIAGNOSTICS || self.has_verdict()
    }

    pub(crate) fn has_verdict(&self) -> bool {
        self.verdict.is_some()
    }

    pub(crate) fn finish(self) -> Vec<Diagnostic> {
        self.verdict.map_or(self.diagnostics, |verdict| vec![verdict])
    }
}
