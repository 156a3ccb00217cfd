//! Reads commands and comments, and decides how much of each line messages may show.

use super::Parser;
use crate::args::Args;
use crate::diagnostic::Lost;
use crate::limits::MAX_COMMAND_BYTES;
use crate::table::{self, Command, Support, Value, sections};
use crate::text::decode::Line;
use crate::text::problem::Problem;
use crate::text::templates::{self, Engine};
use crate::text::words::{self, Word};
use crate::text::{closest, mask, quoted};
use crate::{Kickstart, Span, Spanned, apply};

pub(super) const DIRECTIVE: &str = "#ksbake";

/// Returns the first word of a line and the offset at which it ends. Any kind of space ends it.
pub(super) fn first_word(text: &str) -> (&str, usize) {
    let trimmed = text.trim_start();
    let word = trimmed.split(char::is_whitespace).next().unwrap_or_default();
    (word, text.len() - trimmed.len() + word.len())
}

/// Returns the command that `word` names, or is a misspelling of.
fn likely_command(word: &str) -> Option<&'static Command> {
    let names = table::commands().flat_map(|command| command.names).copied();
    table::command(word).or_else(|| table::command(closest(word, names)?))
}

fn span_of(words: &[Word]) -> Span {
    words
        .first()
        .zip(words.last())
        .map(|(first, last)| first.span.to(last.span))
        .unwrap_or_default()
}

impl Parser<'_> {
    pub(super) fn read_command_line(&mut self, line: Line<'_>) {
        let text = line.text.trim_start();
        if text.is_empty() || text.starts_with('#') {
            return self.read_comment(line);
        }
        if let Some(command) = likely_command(first_word(text).0) {
            self.report.at_stake = Lost::Command(command.name());
        }
        let Some(words) = self.split(line, 0) else {
            self.is_continued = text.ends_with('\\');
            return;
        };
        let Some(name) = words.first() else { return };
        match table::command(&name.value) {
            Some(command) => {
                self.check_and_apply(line, command, &words, |kickstart, args| {
                    if args.is_valid {
                        apply::command(command, kickstart, args);
                    }
                });
            }
            None => self.unknown_command(line, name),
        }
    }

    fn read_comment(&mut self, line: Line<'_>) {
        let (first, end) = first_word(line.text);
        if first == DIRECTIVE {
            let Some(value) = self.split(line, end) else { return };
            let end = value.last().map_or(end, |word| word.span.end - line.span.start);
            self.show(line, end, &[]);
            return self
                .parsed
                .kickstart
                .directives
                .push(Spanned { value, span: line.span.part(0..end) });
        }
        let comment = line.text.trim_start();
        let loose = comment.trim_start_matches(['#', ' ']).strip_prefix(&DIRECTIVE[1..]);
        if comment.starts_with("# ") && loose.is_some_and(|rest| rest.starts_with(" --")) {
            self.show(line, line.text.len(), &[]);
            let help = "to make it count, write `#ksbake` without the space";
            self.report.warning(line.span, "this line is an ordinary comment", help);
        } else if templates::is_cheetah(comment) {
            self.show_name(line, end);
            self.error(Engine::Cobbler.problem(line.span));
        } else {
            if let Some(version) = first.strip_prefix("#version=") {
                let version = Spanned { value: version.to_owned(), span: line.span.part(0..end) };
                self.parsed.kickstart.version.get_or_insert(version);
                return self.show(line, end, &[]);
            }
            self.show(line, 0, &[]);
        }
    }

    /// Splits a line into words, from byte `from` on. Returns `None` after reporting a problem.
    pub(super) fn split(&mut self, line: Line<'_>, from: usize) -> Option<Vec<Word>> {
        let problem = if line.text.len() > MAX_COMMAND_BYTES {
            let message = format!("this line is longer than {} KiB", MAX_COMMAND_BYTES >> 10);
            Problem::new(
                line.char_at(0),
                message,
                "check that the file is a kickstart, and that its line ends are intact",
            )
        } else {
            let words = words::split(line, from);
            let last =
                words.as_ref().ok().map(|words| span_of(words).end.saturating_sub(line.span.start));
            // `{#` opens a Jinja comment, but splitting stops at the `#`, so the whole line is
            // searched.
            let code =
                &line.text[..last.filter(|_| !line.text.contains("{#")).unwrap_or(line.text.len())];
            match (templates::marker(code), words) {
                (Some((marker, engine)), _) => engine.problem(line.span.part(marker)),
                (None, Err(problem)) => problem,
                (None, Ok(words)) => return Some(words),
            }
        };
        // A marker at the start of the line cannot be a password, and showing it helps more than
        // stars would.
        let indent = line.text.len() - line.text.trim_start().len();
        match templates::marker(line.text).filter(|(marker, _)| marker.start == indent) {
            Some((marker, _)) => self.show_name(line, marker.end),
            None => self.show_unread(line),
        }
        self.error(problem);
        None
    }

    /// Shows a line that could not be split into words, up to the point where it might hold a
    /// password.
    fn show_unread(&mut self, line: Line<'_>) {
        let (first, name_end) = first_word(line.text);
        let end = match table::command(first) {
            Some(command)
                if command.support == Support::Applied
                    && command.positional.value != Value::Secret =>
            {
                // The option may be abbreviated, or its dashes may be typographic.
                let secrets = command.options().filter(|opt| opt.value == Value::Secret);
                let starts = secrets.flat_map(|opt| [&opt.name()[..3], &opt.name()[2..5]]);
                let rest = &line.text[name_end..];
                name_end + starts.filter_map(|start| rest.find(start)).min().unwrap_or(rest.len())
            }
            None if first.starts_with(['%', '#']) => line.text.len(),
            _ => {
                name_end - first.len()
                    + first.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(first.len())
            }
        };
        self.show_name(line, end);
    }

    /// Shows the line up to `end` and stars out the rest.
    pub(super) fn show_name(&mut self, line: Line<'_>, end: usize) {
        let rest = line.text.len() - line.text[end..].trim_start().len();
        self.show(line, line.text.len(), &[line.span.part(rest..line.text.len())]);
    }

    /// Shows the line up to `end` with `secrets` and credentials starred out, and blanks the rest.
    pub(super) fn show(&mut self, line: Line<'_>, end: usize, secrets: &[Span]) {
        let mut text = mask::credentials(&line.text[..end]);
        for secret in secrets {
            self.parsed.sources.mark_secret(*secret);
            let mut start = secret.start - line.span.start;
            while !text.is_char_boundary(start) {
                start -= 1;
            }
            mask::hide(&mut text, start..secret.end - line.span.start);
        }
        self.parsed.sources.reveal(line.span, &text);
    }

    /// Checks the `words` of a command or section header, and hands them to `apply` unless the
    /// command is refused.
    pub(super) fn check_and_apply<T>(
        &mut self,
        line: Line<'_>,
        command: &'static Command,
        words: &[Word],
        apply: impl FnOnce(&mut Kickstart, &mut Args<'_>) -> T,
    ) -> Option<T> {
        let (name, rest) = words.split_first()?;
        if let Support::Refused(refusal) = command.support {
            self.show(line, name.span.end - line.span.start, &[]);
            self.report.refuse(name.span, &name.value, &name.value, refusal);
            return None;
        }
        if let Some((release, remedy)) = command.removed {
            let message = format!("`{}` was removed from kickstart in {release}", name.value);
            self.report.warning(name.span, message, remedy);
        }
        let span = span_of(words);
        let mut args = Args::read(command, span, rest, &mut self.report);
        let result = apply(&mut self.parsed.kickstart, &mut args);
        let secrets = args.secrets;
        let end = span.end - line.span.start;
        self.show(line, end, &secrets);
        if line.text[end..].starts_with('#') && !rest.is_empty() {
            let help = "put the value in quotes, or a space before the comment";
            if secrets.last().is_some_and(|secret| secret.end == span.end) {
                self.report.error(
                    line.char_at(end),
                    "`#` starts a comment here, and cuts the password short",
                    help,
                );
            } else {
                self.report.warning(
                    line.char_at(end),
                    "`#` starts a comment here, even inside a word",
                    help,
                );
            }
        }
        Some(result)
    }

    fn unknown_command(&mut self, line: Line<'_>, name: &Word) {
        let word = name.value.as_str();
        // `rootpw=secret` is one word, so only its start may be shown.
        let stem = word.split(['=', ':']).next().unwrap_or_default();
        let start = name.span.start - line.span.start;
        let written = &line.text[start..name.span.end - line.span.start];
        self.show_name(line, start + written.find(['=', ':']).unwrap_or(written.len()));
        if let Some(engine) = templates::variable(word) {
            return self.error(engine.problem(name.span));
        }
        let known = table::commands()
            .flat_map(|command| command.names)
            .copied()
            .chain(sections::keywords());
        let help = match closest(stem, known) {
            _ if word.starts_with("--") => "a command and all its options must be on one line".to_owned(),
            Some(guess) => format!("did you mean `{guess}`?"),
            None => "packages belong between `%packages` and `%end`, shell commands between `%post` and `%end`".to_owned(),
        };
        self.report.error(name.span, format!("unknown command {}", quoted(stem)), help);
    }
}
