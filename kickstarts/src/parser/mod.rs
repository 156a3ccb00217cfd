//! Holds the parser's entry points, and the state that lasts from line to line and across includes.

mod commands;
mod includes;
mod packages;
mod sections;

use crate::diagnostic::Report;
use crate::text::decode::Line;
use crate::text::pitfalls::Problem;
use crate::{Diagnostic, Kickstart, LoadError, Loader, Location, Severity, Sources, Spanned};

/// The result of a parse. The model is filled as far as possible even when there are errors.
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
    selection: packages::Selection,
}

impl Parser<'_> {
    fn read_line(&mut self, line: Line<'_>) {
        if self.read_keyword_line(line) {
            return;
        }
        if self.section.is_some() {
            self.read_body_line(line);
        } else {
            self.read_command_line(line);
        }
    }

    fn error(&mut self, problem: Problem) {
        self.report.error(problem.span, problem.message, problem.help);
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
        Parsed { diagnostics: self.report.finish(), ..self.parsed }
    }
}
