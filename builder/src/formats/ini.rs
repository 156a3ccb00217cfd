//! Reads the INI dialect of ukify.conf, which is that of Python's configparser with `#` for comments.

/// A setting, with the section and the line in which it starts.
#[derive(Debug, PartialEq)]
pub(crate) struct Setting {
    pub(crate) line: usize,
    pub(crate) section: String,
    pub(crate) key: String,
    pub(crate) value: String,
}

/// Returns the settings in order. Of two with the same section and key, only the later is kept. The error gives the
/// line and the fault.
pub(crate) fn parse(text: &str) -> Result<Vec<Setting>, (usize, &'static str)> {
    let (mut settings, mut section) = (Vec::<Setting>::new(), None);
    // The indentation of the setting that a line with a deeper one continues.
    let mut open: Option<usize> = None;
    for (line, whole) in (1..).zip(text.lines()) {
        let is_comment = |(at, _): &(usize, &str)| {
            whole[..*at].chars().next_back().is_none_or(char::is_whitespace)
        };
        let content =
            whole.match_indices('#').find(is_comment).map_or(whole, |(at, _)| &whole[..at]).trim();
        let indentation = whole.len() - whole.trim_start().len();
        if content.is_empty() {
            open = None;
        } else if let Some(last) =
            settings.last_mut().filter(|_| open.is_some_and(|outer| indentation > outer))
        {
            last.value = format!("{}\n{content}", last.value).trim_start().into();
        } else if let Some(name) = content.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'))
        {
            (section, open) = (Some(name), None);
        } else {
            let (key, value) = content.split_once('=').ok_or((
                line,
                "this is no setting; write KEY=VALUE, or indent it to continue the line before",
            ))?;
            let section =
                section.ok_or((line, "this setting is in no section; put [UKI] before it"))?;
            let (key, value) = (key.trim().to_owned(), value.trim().to_owned());
            settings.retain(|old| (&*old.section, &old.key) != (section, &key));
            settings.push(Setting { line, section: section.into(), key, value });
            open = Some(indentation);
        }
    }
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_those_that_configparser_reads() {
        let text = "# A comment\r\n[UKI]\r\nA = old\r\nB=a#b c # note\r\n   d\r\n\r\n  A=\r\n   x=1\r\n[Other:name]\r\nA=2";
        let settings = parse(text).unwrap();
        let found: Vec<_> =
            settings.iter().map(|one| (one.line, &*one.section, &*one.key, &*one.value)).collect();
        assert_eq!(
            found,
            [(4, "UKI", "B", "a#b c\nd"), (7, "UKI", "A", "x=1"), (10, "Other:name", "A", "2")]
        );
        assert_eq!(parse("A=1").unwrap_err().0, 1);
        assert_eq!(parse("[UKI]\nA=1\n\n  more").unwrap_err().0, 4);
    }
}
