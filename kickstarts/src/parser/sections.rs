//! Reads the lines that start with `%`, and the bodies of sections.

use super::commands::{DIRECTIVE, first_word};
use super::{Parser, packages};
use crate::Span;
use crate::args::Args;
use crate::diagnostic::Lost;
use crate::model::{Addon, Certificate, Script, ScriptKind};
use crate::table::Command;
use crate::table::sections::{self, Body, END, INCLUDES};
use crate::text::decode::Line;
use crate::text::pitfalls;
use crate::text::problem::Problem;
use crate::text::{closest, quoted, templates};

const DEFAULT_INTERPRETER: &str = "/bin/sh";

/// A section whose `%end` is still to come.
pub(super) struct OpenSection {
    /// The section's name. It is `None` for an unknown section, which has already been reported and
    /// may not need an `%end`.
    name: Option<&'static str>,
    header: Span,
    content: Content,
    /// Whether the section has had a warning about odd characters. One is enough for a script.
    warned: bool,
    /// The errors that are shown only if the section has an `%end`, as they would follow from its lack.
    deferred: Vec<Problem>,
}

impl OpenSection {
    fn new(name: Option<&'static str>, header: Span, content: Content) -> Self {
        Self { name, header, content, warned: false, deferred: Vec::new() }
    }
}

enum Content {
    Packages,
    Script(Script),
    Addon(Addon),
    Certificate(Certificate),
    Unused,
}

impl Parser<'_> {
    /// Reads `line` if it opens or ends a section or includes a file, and says whether it did.
    pub(super) fn read_keyword_line(&mut self, line: Line<'_>) -> bool {
        let (mut keyword, end) = first_word(line.text);
        if !keyword.starts_with('%') {
            return false;
        }
        if self.section.is_none() {
            keyword = keyword.split('#').next().unwrap_or_default();
        }
        if keyword == END {
            self.read_end(line, end);
        } else if INCLUDES.contains(&keyword) {
            self.read_include(line);
        } else if let Some((header, body)) = sections::find(keyword) {
            self.close_unended_section();
            self.open_section(line, header, *body);
        } else if self.section.is_none() {
            self.unknown_section(line, keyword, end);
        } else {
            return false;
        }
        true
    }

    fn read_end(&mut self, line: Line<'_>, end: usize) {
        self.show(line, end, &[]);
        if self.section.is_none() {
            let help = "remove it, or add the section's header above";
            return self.report.error(line.span.part(0..end), "`%end` closes no section", help);
        }
        if self.split(line, 0).is_some_and(|words| words.len() > 1) {
            self.report.warning(
                line.span.part(0..end),
                "the words after `%end` are not read",
                "move them to a line of their own",
            );
        }
        for problem in self.section.iter_mut().flat_map(|section| section.deferred.drain(..)) {
            self.report.problem(problem);
        }
        self.close_section();
    }

    pub(super) fn defer_until_end(&mut self, problem: Problem) {
        if let Some(section) = &mut self.section {
            section.deferred.push(problem);
        }
    }

    fn unknown_section(&mut self, line: Line<'_>, keyword: &str, end: usize) {
        self.show_name(line, end);
        let guess = closest(keyword, sections::keywords());
        let help = match guess {
            Some(guess) => format!("did you mean `{guess}`?"),
            None => {
                format!("write one of `{}`", sections::keywords().collect::<Vec<_>>().join("`, `"))
            }
        };
        let header = line.span.part(0..end);
        if self.split(line, 0).is_some() {
            self.report.error(header, format!("unknown section {}", quoted(keyword)), help);
        }
        if guess.is_none_or(|guess| sections::find(guess).is_some()) {
            self.section = Some(OpenSection::new(None, header, Content::Unused));
        }
    }

    fn open_section(&mut self, line: Line<'_>, header: &'static Command, body: Body) {
        self.report.at_stake = Lost::Command(header.name());
        let words = self.split(line, 0).unwrap_or_default();
        let content = self.check_and_apply(line, header, &words, |kickstart, args| match body {
            Body::Packages => {
                packages::apply_header(&mut kickstart.packages, args);
                Content::Packages
            }
            Body::Script(kind) if args.is_valid => Content::Script(script(kind, args)),
            Body::Addon if args.is_valid => Content::Addon(Addon {
                span: args.span,
                name: args.first_positional().unwrap_or_default(),
                arguments: args.positional_from(1),
                body: String::new(),
            }),
            Body::Certificate if args.is_valid => {
                certificate(args).map_or(Content::Unused, Content::Certificate)
            }
            _ => Content::Unused,
        });
        let content = content.unwrap_or(Content::Unused);
        let span = line.span.part(0..first_word(line.text).1);
        self.section = Some(OpenSection::new(Some(header.name()), span, content));
    }

    pub(super) fn read_body_line(&mut self, line: Line<'_>) {
        let (first, end) = first_word(line.text);
        if first == DIRECTIVE {
            self.show_name(line, end);
            self.report.warning(
                line.span,
                "`#ksbake` is an ordinary comment inside a section",
                "move it above the section",
            );
        }
        if let Some(engine) = templates::directive_in_script(line.text) {
            self.show_name(line, end);
            return self.error(engine.problem(line.span));
        }
        let Some(section) = &mut self.section else { return };
        self.report.at_stake = section.name.map_or(Lost::Anything, Lost::Command);
        let body = match &mut section.content {
            Content::Packages => return self.read_package_line(line),
            Content::Unused => return,
            Content::Script(script) => &mut script.body,
            Content::Addon(addon) => &mut addon.body,
            Content::Certificate(certificate) => &mut certificate.body,
        };
        body.push_str(line.text);
        body.push('\n');
        if let Some(at) = line.invalid.filter(|_| !first.starts_with('#')) {
            // Only the interpreter knows whether a `#` in mid-line starts a comment.
            let problem = Problem::not_utf8(line.char_at(at));
            if line.text[..at].contains(" #") || line.text[..at].contains("\t#") {
                self.warning(Problem {
                    message: "bytes after the # are not UTF-8, and are replaced; in a comment that does no harm".into(),
                    ..problem
                });
            } else {
                self.error(problem);
            }
        } else if !section.warned
            && let Some(problem) = pitfalls::in_script(line)
        {
            section.warned = true;
            self.warning(problem);
        }
    }

    pub(super) fn close_unended_section(&mut self) {
        if let Some(OpenSection { name: Some(name), header, .. }) = self.section {
            self.report.at_stake = Lost::Anything;
            let help = "add `%end`, on a line of its own, after the section's last line";
            self.report.error(header, format!("`{name}` has no `%end`"), help);
        }
        self.close_section();
    }

    fn close_section(&mut self) {
        let kickstart = &mut self.parsed.kickstart;
        match self.section.take().map(|section| section.content) {
            Some(Content::Script(script)) if !script.body.trim().is_empty() => {
                kickstart.scripts.push(script)
            }
            Some(Content::Addon(addon)) => kickstart.addons.push(addon),
            Some(Content::Certificate(certificate)) => kickstart.certificates.push(certificate),
            _ => {}
        }
    }
}

fn script(kind: ScriptKind, args: &Args<'_>) -> Script {
    Script {
        span: args.span,
        kind,
        body: String::new(),
        interpreter: args.text("--interpreter").unwrap_or_else(|| DEFAULT_INTERPRETER.to_owned()),
        chroot: kind == ScriptKind::Post && !args.has("--nochroot"),
        error_on_fail: args.has("--erroronfail"),
        log: args.text("--log"),
    }
}

fn certificate(args: &mut Args<'_>) -> Option<Certificate> {
    args.needs_one(&["--dir", "--type"]);
    args.exclusive(&["--dir", "--type"]);
    (args.has("--dir") || args.has("--type")).then(|| Certificate {
        span: args.span,
        file_name: args.text("--filename").unwrap_or_default(),
        folder: args.text("--dir"),
        body: String::new(),
    })
}
