//! Collects the planner's diagnostics, and holds the checks that keep the user's text from
//! changing its meaning in the files and commands that it goes into.

use ksbake_kickstarts::limits::MAX_DIAGNOSTICS;
use ksbake_kickstarts::{Diagnostic, Severity, Span, closest};

use crate::guest_path::GuestPath;

#[derive(Default)]
pub(super) struct Problems(pub(super) Vec<Diagnostic>);

impl Problems {
    pub(super) fn error(
        &mut self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.0.push(Diagnostic::error(span, message).with_help(help));
    }

    /// Reports that the target cannot have `command`. The caller plans on without it, so that `--ignore` can waive this.
    pub(super) fn refuse(
        &mut self,
        span: Span,
        command: &str,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.0.push(Diagnostic::error(span, message).with_help(help).refusing(command));
    }

    pub(super) fn warn(&mut self, span: Span, message: impl Into<String>, help: impl Into<String>) {
        self.0.push(Diagnostic::warning(span, message).with_help(help));
    }

    pub(super) fn note(&mut self, span: Span, message: impl Into<String>) {
        self.0.push(Diagnostic::note(span, message));
    }

    /// The diagnostics, cut to the same number of errors and of other findings as those of the parser.
    pub(super) fn into_diagnostics(mut self) -> Vec<Diagnostic> {
        let (total, mut counts) = (self.0.len(), [0; 2]);
        self.0.retain(|diagnostic| {
            let count = &mut counts[usize::from(diagnostic.severity == Severity::Error)];
            *count += 1;
            *count <= MAX_DIAGNOSTICS
        });
        if total > self.0.len() {
            self.note(
                Span::default(),
                format!("{} more findings are not shown", total - self.0.len()),
            );
        }
        self.0
    }

    pub(super) fn has_errors(&self) -> bool {
        self.0.iter().any(|diagnostic| diagnostic.severity == Severity::Error)
    }

    /// Reports an error unless `text` consists of ASCII letters, digits and `punctuation`, and cannot be taken for
    /// an option. Returns whether it does.
    pub(super) fn word(&mut self, span: Span, what: &str, text: &str, punctuation: &str) -> bool {
        let stray = text.chars().find(|&c| !c.is_ascii_alphanumeric() && !punctuation.contains(c));
        let fault = match stray {
            Some(stray) => format!("holds {stray:?}"),
            None if text.is_empty() => "is empty".to_owned(),
            None if text.starts_with('-') => "starts with '-'".to_owned(),
            None => return true,
        };
        let help = format!("use ASCII letters, digits and the characters {punctuation}");
        self.error(span, format!("{what} {text:?} {fault}"), help);
        false
    }

    /// Reports an error if `text` holds a control character. The message leaves it out, as it may be a password.
    pub(super) fn plain_text(&mut self, span: Span, what: &str, text: &str) {
        if let Some(control) = text.chars().find(|c| c.is_control()) {
            self.error(
                span,
                format!("{what} holds the control character {control:?}"),
                "remove it",
            );
        }
    }

    pub(super) fn path(&mut self, span: Span, option: &str, text: &str) -> Option<GuestPath> {
        let refuse =
            |why| self.error(span, format!("{option}: {why}"), "give a path that starts with /");
        text.parse().map_err(refuse).ok()
    }
}

/// Makes an error of `text`, in which a semicolon comes before the remedy.
pub(crate) fn error_with_remedy(span: Span, text: &str) -> Diagnostic {
    match text.rsplit_once("; ") {
        Some((message, remedy)) => Diagnostic::error(span, message).with_help(remedy),
        None => Diagnostic::error(span, text),
    }
}

/// Turns the refusals of the commands that `--ignore` names into warnings. The other refusals mention that option.
pub(crate) fn waive(diagnostics: &mut [Diagnostic], ignored: &[String]) {
    for diagnostic in diagnostics {
        let Some(name) = &diagnostic.refused else { continue };
        if ignored.iter().any(|given| **given == **name) {
            diagnostic.severity = Severity::Warning;
            diagnostic.message += "; it is left out, as --ignore says";
        } else if let Some(help) = &mut diagnostic.help {
            *help += &format!("; or build without it, by giving --ignore={name}");
        }
    }
}

/// The question "did you mean ...?", if one of `known` is close to `given`.
pub(super) fn suggestion<'a>(given: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    closest(given, known).map(|name| format!("did you mean {name}?"))
}
