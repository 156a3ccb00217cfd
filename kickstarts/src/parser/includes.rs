//! Finds, loads and reads the top file and its includes, within the limits.

use std::path::Path;
use std::rc::Rc;

use super::Parser;
use super::commands::first_word;
use crate::limits::{MAX_BYTES, MAX_INCLUDE_DEPTH, MAX_INCLUDES};
use crate::table::{self, sections};
use crate::text::decode::{Line, Text};
use crate::text::{foreign, quoted, templates};
use crate::{Include, LoadError, Location, Span, Spanned, shipped};

/// The files that are open, and how much of each limit has been used.
#[derive(Default)]
pub(super) struct State {
    /// The files being read, outermost first.
    open: Vec<(Location, Rc<Text>)>,
    bytes: usize,
    count: usize,
    /// Whether a limit has been passed. No include is followed after that, so that the limit is
    /// reported only once.
    exhausted: bool,
}

impl Parser<'_> {
    pub(super) fn read_top(&mut self, top: &Location) {
        let text = match self.load(top, None) {
            Ok(bytes) => self.decode(top, &bytes, Span::default()),
            Err(error) => {
                let message = format!("cannot read {}: {error}", quoted(&top.to_string()));
                let names = shipped::names().collect::<Vec<_>>().join("`, `");
                self.report.error(
                    Span::default(),
                    message,
                    format!("give a path, a URL, or one of `{names}`"),
                );
                None
            }
        };
        // Even a file that cannot be read needs its name among the sources.
        self.read_file(top.clone(), text.unwrap_or_default(), None);
    }

    fn load(&mut self, location: &Location, how: Option<Include>) -> Result<Vec<u8>, LoadError> {
        match (location, how) {
            (Location::Shipped(path), _) => {
                shipped::text(path).map(Vec::from).ok_or(LoadError::NotFound)
            }
            (_, Some(how)) => self.loader.load_include(location, how),
            (_, None) => self.loader.load(location),
        }
    }

    fn decode(&mut self, location: &Location, bytes: &[u8], span: Span) -> Option<Text> {
        let name = quoted(&location.to_string());
        self.includes.bytes += bytes.len();
        if self.includes.bytes > MAX_BYTES {
            let message = format!("{name} makes the kickstart larger than {} MiB", MAX_BYTES >> 20);
            self.exhaust(span, message, "fetch large data in `%post`, or put it in a package");
            return None;
        }
        let help = "give a kickstart saved as UTF-8 text";
        Text::decode(bytes)
            .map_err(|why| self.report.error(span, format!("{name} {why}"), help))
            .ok()
    }

    fn exhaust(&mut self, span: Span, message: String, help: &str) {
        self.includes.exhausted = true;
        self.report.error(span, message, help);
    }

    fn read_file(&mut self, location: Location, text: Text, from: Option<Span>) {
        let sources = &mut self.parsed.sources;
        let is_remote =
            self.loader.is_remote(&location) || from.is_some_and(|from| sources.is_remote(from));
        let file = sources.add(location.to_string(), &text.content, from, is_remote);
        let text = Rc::new(text);
        self.includes.open.push((location, Rc::clone(&text)));
        if self.section.is_none() {
            self.check_kind(&text, file);
        }
        for line in text.lines(file) {
            if self.report.is_full() {
                break;
            }
            self.read_line(line);
        }
        self.includes.open.pop();
    }

    /// Reports a file that is not a kickstart, before each of its lines can become an error.
    fn check_kind(&mut self, text: &Text, file: usize) {
        let is_keyword =
            |line: &Line<'_>| sections::keywords().any(|known| known == first_word(line.text).0);
        let head: Vec<_> = text.lines(file).take_while(|line| !is_keyword(line)).collect();
        let has_sections = text.lines(file).nth(head.len()).is_some();
        // A line with a template's marker gets its own verdict when it is read.
        let is_command = |line: &Line<'_>| {
            table::command(first_word(line.text).0).is_some()
                || templates::marker(line.text)
                    .is_some_and(|(at, _)| line.text[..at.start].trim().is_empty())
        };
        if let Some(problem) = foreign::recognise(&head, has_sections, is_command) {
            self.error(problem);
        }
    }

    pub(super) fn read_include(&mut self, line: Line<'_>) {
        let Some(words) = self.split(line, 0) else { return };
        let end = words.last().map_or(0, |word| word.span.end - line.span.start);
        self.show(line, end, &[]);
        let span = line.span.part(0..end);
        let target = match &words[..] {
            [_, target] if !target.value.is_empty() => &target.value,
            _ => {
                let help = "give one path or URL, in quotes if it holds spaces";
                return self.report.error(span, "an include names exactly one file", help);
            }
        };
        if let Some(engine) = templates::variable(target) {
            return self.error(engine.problem(span));
        }
        if !self.may_include(span) {
            return;
        }
        let Some((location, bytes)) = self.find(target, span) else { return };
        let Some(text) = self.decode(&location, &bytes, span) else { return };
        // One file can have many paths, so a cycle is recognised by the file's name and text.
        let is_open = |(open, open_text): &(Location, Rc<Text>)| {
            file_name(open) == file_name(&location) && open_text.content == text.content
        };
        if self.includes.open.iter().any(is_open) {
            let message =
                format!("include cycle: {} is already being read", quoted(&location.to_string()));
            return self.report.error(
                span,
                message,
                "remove this line, or one of the includes that lead to it",
            );
        }
        self.read_file(location, text, Some(span));
    }

    fn may_include(&mut self, span: Span) -> bool {
        self.includes.count += 1;
        if self.includes.exhausted {
            return false;
        }
        if self.includes.count > MAX_INCLUDES {
            self.exhaust(
                span,
                format!("there are more than {MAX_INCLUDES} includes"),
                "join some of the files",
            );
        } else if self.includes.open.len() > MAX_INCLUDE_DEPTH {
            let message = format!("includes are nested more than {MAX_INCLUDE_DEPTH} deep");
            self.exhaust(span, message, "include the files from the top one");
        }
        !self.includes.exhausted
    }

    fn find(&mut self, target: &str, span: Span) -> Option<(Location, Vec<u8>)> {
        let places = places(&self.includes.open.last()?.0, target);
        let how = Include {
            is_remote: self.parsed.sources.is_remote(span),
            is_absolute: matches!(Location::from_argument(target), Location::Path(path) if path.is_absolute()),
        };
        let mut pending = false;
        for place in &places {
            match self.load(place, Some(how)) {
                Err(LoadError::Refused { cause, remedy }) => {
                    let message = format!("cannot include {}: {cause}", quoted(&place.to_string()));
                    self.report.error(span, message, remedy);
                    return None;
                }
                Ok(bytes) => return Some((place.clone(), bytes)),
                Err(LoadError::NotFound) => {}
                Err(LoadError::NotYet) => pending = true,
                Err(LoadError::Failed(why)) => {
                    let message = format!("cannot read {}: {why}", quoted(&place.to_string()));
                    self.report.error(span, message, "make the file readable, or correct its name");
                    return None;
                }
            }
        }
        if pending {
            self.parsed.pending.push(Spanned { value: target.to_owned(), span });
            return None;
        }
        let tried: Vec<_> = places.iter().map(|place| quoted(&place.to_string())).collect();
        let help = match &tried[..] {
            [] => "give a path, or a valid `http`, `https`, `ftp` or `file` URL".to_owned(),
            _ => format!("correct the name or create the file; looked for {}", tried.join(" and ")),
        };
        self.report.error(span, format!("cannot find the include {}", quoted(target)), help);
        None
    }
}

/// Returns the locations at which to look for `target`, in order, when `parent` includes it.
fn places(parent: &Location, target: &str) -> Vec<Location> {
    let direct = Location::from_argument(target);
    match (&direct, parent) {
        (Location::Path(path), _) if path.is_absolute() => vec![direct],
        (Location::Path(_), _) if target.contains("://") => Vec::new(),
        (Location::Path(path), Location::Path(parent)) => {
            let sibling = Location::Path(parent.with_file_name(path));
            if sibling == direct { vec![direct] } else { vec![direct, sibling] }
        }
        // The `./` keeps a colon in the name from being read as a URL's scheme.
        (Location::Path(_), Location::Url(parent)) => match parent.join(&format!("./{target}")) {
            Ok(url) => vec![Location::Url(url)],
            Err(_) => Vec::new(),
        },
        (Location::Path(_), Location::Shipped(parent)) => {
            let mut parts: Vec<_> = parent.split('/').collect();
            parts.pop();
            for part in target.split('/') {
                match part {
                    "" | "." => {}
                    ".." => drop(parts.pop()),
                    _ => parts.push(part),
                }
            }
            vec![Location::Shipped(parts.join("/"))]
        }
        _ => vec![direct],
    }
}

fn file_name(location: &Location) -> Option<&std::ffi::OsStr> {
    match location {
        Location::Path(path) => path.file_name(),
        Location::Url(url) => Path::new(url.path()).file_name(),
        Location::Shipped(path) => Path::new(path).file_name(),
    }
}
