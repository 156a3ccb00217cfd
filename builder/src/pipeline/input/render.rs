//! Shows diagnostics to people, with the lines that they are about.

use std::io::IsTerminal;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use ksbake_kickstarts::{Diagnostic, Severity, Sources};

use crate::host::ui;

pub(super) fn print(diagnostics: &[Diagnostic], sources: &Sources) {
    let colour = std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
    for diagnostic in diagnostics {
        ui::say(&(renderer.render(&[group(diagnostic, sources)]) + "\n"));
    }
}

fn group<'a>(diagnostic: &'a Diagnostic, sources: &'a Sources) -> Group<'a> {
    let level = match diagnostic.severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
        Severity::Note => Level::NOTE,
    };
    let span = diagnostic.span;
    let (name, text, range) = (sources.name(span), sources.text(span), span.range());
    let mut group = Group::with_title(level.primary_title(&diagnostic.message));
    if span.line() > 0 && text.get(range.clone()).is_some() {
        // The renderer gets only the lines of the span, because its work grows with the text that it is given.
        let start = text[..range.start].rfind('\n').map_or(0, |index| index + 1);
        let end = text[range.end..].find('\n').map_or(text.len(), |index| range.end + index);
        let mark = AnnotationKind::Primary.span(range.start - start..range.end - start);
        let line = Snippet::source(&text[start..end]).path(name).line_start(span.line());
        group = group.element(line.annotation(mark));
    } else if !name.is_empty() {
        group = group.element(annotate_snippets::Origin::path(name));
    }
    for parent in sources.include_chain(span) {
        let place = format!("included from {}:{}", sources.name(parent), parent.line());
        group = group.element(Level::NOTE.message(place));
    }
    group.elements(diagnostic.help.iter().map(|help| Level::HELP.message(help)))
}
