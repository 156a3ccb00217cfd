//! Holds the parser's entry points, and the state that lasts from line to line and across includes.

mod commands;
mod includes;
mod packages;
mod sections;

use crate::diagnostic::{Lost, Report};
use crate::text::decode::Line;
use crate::text::problem::Problem;
use crate::{Diagnostic, Kickstart, LoadError, Loader, Location, Severity, Sources, Spanned};

/// The result of a parse. The model is filled as far as possible even when there are errors. A file
/// that is no finished kickstart, such as a template, gives one error and an empty model.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Parsed {
    /// What the kickstart asks for.
    pub kickstart: Kickstart,
    /// Every problem, in reading order.
    pub diagnostics: Vec<Diagnostic>,
    /// The files that the spans point into.
    pub sources: Sources,
    /// The includes that counted as empty because the loader answered [`LoadError::NotYet`].
    pub pending: Vec<Spanned<String>>,
}

impl Parsed {
    /// Whether any diagnostic is an error.
    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(|diagnostic| diagnostic.severity == Severity::Error)
    }

    /// Whether an error may have kept one of `commands` out of the model. If so, whatever seems to
    /// be missing for lack of such a command is only a consequence of that error.
    pub fn may_lack(&self, commands: &[&str]) -> bool {
        let is_lost = |lost: Lost| match lost {
            Lost::Command(name) => commands.contains(&name),
            Lost::Anything => true,
        };
        self.diagnostics
            .iter()
            .any(|found| found.severity == Severity::Error && is_lost(found.lost))
    }
}

/// Parses the kickstart at `top` with its includes. A top file that cannot be read is a diagnostic
/// like any other.
///
/// To run `%pre` as Anaconda does, parse once with a loader that answers [`LoadError::NotYet`] for
/// missing files, run the `%pre` scripts of that result, and parse again.
pub fn parse(top: &Location, loader: &mut dyn Loader) -> Parsed {
    let mut parser = Parser {
        loader,
        parsed: Parsed::default(),
        report: Report::default(),
        includes: includes::State::default(),
        section: None,
        is_continued: false,
        selection: packages::Selection::default(),
    };
    parser.read_top(top);
    parser.finish()
}

/// Parses `text` as a file called `name` that has no includes.
pub fn parse_str(name: &str, text: &str) -> Parsed {
    let top = Location::Path(name.into());
    let mut text = Some(text.as_bytes().to_vec());
    parse(&top, &mut |_: &Location| text.take().ok_or(LoadError::NotFound))
}

struct Parser<'a> {
    loader: &'a mut dyn Loader,
    parsed: Parsed,
    report: Report,
    includes: includes::State,
    /// The section that is open. As in pykickstart, a section continues through includes.
    section: Option<sections::OpenSection>,
    /// Whether the previous line was a command that ended in a backslash.
    is_continued: bool,
    selection: packages::Selection,
}

impl Parser<'_> {
    fn read_line(&mut self, line: Line<'_>) {
        self.report.at_stake = Lost::Anything;
        let is_continuation = std::mem::take(&mut self.is_continued);
        if self.read_keyword_line(line) {
            return;
        }
        if self.section.is_some() {
            self.read_body_line(line);
        } else if is_continuation {
            // The backslash has been reported, and the rest of its command is not a second mistake.
            self.is_continued = line.text.ends_with('\\');
        } else {
            self.read_command_line(line);
        }
    }

    fn error(&mut self, problem: Problem) {
        self.report.problem(problem);
    }

    fn warning(&mut self, problem: Problem) {
        self.report.warning(problem.span, problem.message, problem.help);
    }

    fn finish(mut self) -> Parsed {
        self.close_unended_section();
        let kickstart = &mut self.parsed.kickstart;
        self.selection.finish(&mut kickstart.packages);
        if let Some(timezone) = &mut kickstart.timezone {
            kickstart.time_sources.append(&mut timezone.sources);
        }
        if self.report.has_verdict() {
            *kickstart = Kickstart::default();
        }
        Parsed { diagnostics: self.report.finish(), ..self.parsed }
    }
}
