//! Reads a kernel's command line.

/// Splits a command line as the kernel does: double quotes keep spaces.
pub(crate) fn split_arguments(line: &str) -> Vec<String> {
    let mut quoted = false;
    let words = line.split(|c: char| {
        quoted ^= c == '"';
        c.is_ascii_whitespace() && !quoted
    });
    words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// The value of the last `name=` among `arguments`.
pub(crate) fn value_of<'a>(arguments: &'a [String], name: &str) -> Option<&'a str> {
    arguments.iter().rev().find_map(|word| word.strip_prefix(name)?.strip_prefix('='))
}

/// Whether these kernel arguments turn FIPS mode on.
pub(crate) fn is_fips(arguments: &[String]) -> bool {
    value_of(arguments, "fips") == Some("1")
}
