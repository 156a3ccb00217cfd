//! Holds the options and positional arguments of one command, checked against the table.

mod read;
mod value;

use crate::diagnostic::Report;
use crate::table::{Command, Opt};
use crate::text::templates::Engine;
use crate::text::words::Word;
use crate::{Secret, Span, Spanned};

/// One option as it was given on the line.
#[derive(Debug)]
struct Given {
    opt: &'static Opt,
    value: String,
    span: Span,
}

/// The arguments of one command. Callers ask for an option by its first name in the table. If an
/// option is repeated, the last one counts.
#[derive(Debug)]
pub(crate) struct Args<'a> {
    command: &'static Command,
    /// The span of the whole command.
    pub(crate) span: Span,
    pub(crate) positional: Vec<Word>,
    given: Vec<Given>,
    /// The parts of the line that must not be shown.
    pub(crate) secrets: Vec<Span>,
    /// Whether every word was understood, and everything that is required is present.
    pub(crate) is_valid: bool,
    report: &'a mut Report,
}

impl Args<'_> {
    fn last(&self, name: &str) -> Option<&Given> {
        self.given.iter().rfind(|given| given.opt.name() == name)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.last(name).is_some()
    }

    /// The options that were given, in order.
    pub(crate) fn options(&self) -> impl DoubleEndedIterator<Item = (&'static Opt, &str)> {
        self.given.iter().map(|given| (given.opt, given.value.as_str()))
    }

    /// Returns the meaning of whichever of these alternative options comes last on the line.
    pub(crate) fn last_of<T: Clone>(&self, alternatives: &[(&str, T)]) -> Option<T> {
        let meaning = |opt: &Opt| alternatives.iter().find(|(name, _)| *name == opt.name());
        self.options().rev().find_map(|(opt, _)| meaning(opt)).map(|(_, value)| value.clone())
    }

    /// Returns the value of option `name`, even if it is empty.
    pub(crate) fn raw(&self, name: &str) -> Option<&str> {
        self.last(name).map(|given| given.value.as_str())
    }

    /// Returns the value of option `name`. An empty value counts as none, as it does for Anaconda.
    pub(crate) fn text(&self, name: &str) -> Option<String> {
        self.raw(name).filter(|value| !value.is_empty()).map(str::to_owned)
    }

    pub(crate) fn secret(&self, name: &str) -> Option<Secret> {
        self.text(name).map(Secret::new)
    }

    /// Returns the value of option `name` as a number. The table's bounds ensure that it fits `T`.
    pub(crate) fn number<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.raw(name)?.parse().ok()
    }

    pub(crate) fn list(&self, name: &str) -> Vec<String> {
        comma_list(self.raw(name).unwrap_or_default()).collect()
    }

    pub(crate) fn first_positional(&self) -> Option<String> {
        self.positional.first().map(|word| word.value.clone())
    }

    pub(crate) fn positional_from(&self, index: usize) -> Vec<String> {
        self.positional.iter().skip(index).map(|word| word.value.clone()).collect()
    }

    pub(crate) fn spanned<T>(&self, value: T) -> Spanned<T> {
        Spanned { value, span: self.span }
    }

    /// Returns the span of option `name`, or that of the command if the option is not given.
    pub(crate) fn span_of(&self, name: &str) -> Span {
        self.last(name).map_or(self.span, |given| given.span)
    }

    /// Reports an error in option `name`, or in the whole command if `name` is empty.
    pub(crate) fn error(
        &mut self,
        name: &str,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        // Finding the span takes a search, which would be repeated for every item of a long, bad
        // list.
        if !self.report.is_full() {
            self.report.error(self.span_of(name), message, help);
        }
    }

    pub(crate) fn warning(
        &mut self,
        name: &str,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.report.warning(self.span_of(name), message, help);
    }

    /// Reports the file as a template, because of the value of option `name`.
    pub(crate) fn template(&mut self, name: &str, engine: Engine) {
        self.report.problem(engine.problem(self.span_of(name)));
    }

    /// Warns that this line replaces `what` of the line `earlier`, if both are in one file.
    /// Overriding an included file is the usual reason to repeat a command.
    pub(crate) fn replaces(&mut self, earlier: Option<Span>, what: &str) {
        if let Some(earlier) = earlier.filter(|earlier| earlier.file == self.span.file) {
            let line = earlier.line;
            let message =
                format!("this line replaces {what} of line {line}, as it does in Anaconda");
            self.warning("", message, "remove one of the lines, or join them");
        }
    }

    /// Reports an error if more than one of these options is given.
    pub(crate) fn exclusive(&mut self, names: &[&str]) {
        let given: Vec<_> = names.iter().filter(|name| self.has(name)).collect();
        if let [first, second, ..] = given[..] {
            self.error(
                second,
                format!("`{first}` and `{second}` exclude each other"),
                "remove one of them",
            );
        }
    }

    /// Reports an error if none of these options is given.
    pub(crate) fn needs_one(&mut self, names: &[&str]) {
        if !names.iter().any(|name| self.has(name)) {
            let message = format!("`{}` lacks an option", self.command.name());
            self.error("", message, format!("add one of `{}`", names.join("`, `")));
        }
    }

    /// Warns about each of `names` that is given without `needed`, as it then has no effect.
    pub(crate) fn only_with(&mut self, needed: &str, names: &[&str]) {
        for name in names {
            if self.has(name) && !self.has(needed) {
                let message = format!("`{name}` has no effect without `{needed}`");
                self.warning(name, message, format!("add `{needed}`, or remove `{name}`"));
            }
        }
    }
}

pub(crate) fn comma_list(text: &str) -> impl Iterator<Item = String> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned)
}
