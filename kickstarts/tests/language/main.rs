//! Tests the kickstart language through the crate's public interface.
#![cfg(test)]

mod diagnostics;
mod encodings;
mod includes;
mod meaning;
mod properties;

use ksbake_kickstarts::{Kickstart, LoadError, Location, Parsed, parse, parse_str};

/// Returns the model of a kickstart, and asserts that it has no errors.
fn model(text: &str) -> Kickstart {
    let parsed = parse_str("test.ks", text);
    assert!(!parsed.has_errors(), "{text}: {:?}", parsed.diagnostics);
    parsed.kickstart
}

/// Parses the first of `files`, which are named by path or URL. The loader treats `/tmp/later` as a
/// file that `%pre` has yet to write.
fn parse_files<N: AsRef<str>, T: AsRef<[u8]>>(files: &[(N, T)]) -> Parsed {
    let location = |name: &N| Location::from_argument(name.as_ref());
    parse(&location(&files[0].0), &mut |wanted: &Location| match files
        .iter()
        .find(|(name, _)| location(name) == *wanted)
    {
        Some((_, bytes)) => Ok(bytes.as_ref().to_vec()),
        None if wanted.to_string() == "/tmp/later" => Err(LoadError::NotYet),
        None if wanted.to_string() == "/unreadable" => Err(LoadError::Failed("denied".into())),
        None => Err(LoadError::NotFound),
    })
}

fn parse_bytes(bytes: &[u8]) -> Parsed {
    parse_files(&[("test.ks", bytes)])
}

/// Formats each diagnostic as `Severity file:line: message; help`.
fn messages(parsed: &Parsed) -> Vec<String> {
    let describe = |diagnostic: &ksbake_kickstarts::Diagnostic| {
        let (name, help) =
            (parsed.sources.name(diagnostic.span), diagnostic.help.as_deref().unwrap_or_default());
        format!(
            "{:?} {name}:{}: {}; {help}",
            diagnostic.severity,
            diagnostic.span.line(),
            diagnostic.message
        )
    };
    parsed.diagnostics.iter().map(describe).collect()
}

/// Asserts that there is exactly one diagnostic, which starts with `start` and holds `part`.
#[track_caller]
fn assert_only(parsed: &Parsed, start: &str, part: &str) {
    let messages = messages(parsed);
    let matches = matches!(&messages[..], [only] if only.starts_with(start) && only.contains(part));
    assert!(matches, "expected one {start} with {part:?}, not {messages:#?}");
}
