//! Writes `docs/kickstart-support.md` from the table and the planner's verdicts, and fails when the
//! page is stale.

mod planner;

use std::fs;
use std::path::Path;

use self::planner::{COMMAND, VERDICTS, Verdict};
use super::sections::{self, SECTIONS};
use super::{Command, Refusal, Support, TOPICS, commands};

const UPDATE: &str = "KSBAKE_UPDATE_DOCS";

const INTRODUCTION: &str = "\
# Kickstart support

ksbake knows the kickstart commands and options from RHEL 7 to current Fedora. `ksbake check FILE` reports every \
problem in a file. Each command and option has one of these outcomes:

| Outcome | Meaning |
| --- | --- |
| applied | It goes into the plan |
| accepted | It changes nothing in the image |
| refused | It is an error, with a reason and a remedy. [`--ignore`](kickstart.md#building-without-a-refused-command) waives it |

A command's first row gives the outcome of the command itself, and a refused command is refused with all its \
options. Where an outcome holds \"with some values\", the note says which, and other values are refused. Any option \
is also refused if its value is malformed or conflicts with the rest of the kickstart. EL stands for Enterprise \
Linux: RHEL, CentOS Stream, AlmaLinux and Rocky Linux.

An option's value follows `=` or a space, and any unique prefix of its name will do. `%include` and `%ksappend` \
read a path or URL, also inside a section.

This page is generated from `kickstarts/src/table/` by `KSBAKE_UPDATE_DOCS=1 cargo test -p ksbake-kickstarts manual`. \
`tests/quick/check/support.rs` tests each outcome against `ksbake check`.
";

const COLUMNS: &str = "\
| Name | Arguments and options | Outcome | Note | Remedy |
| --- | --- | --- | --- | --- |
";

const REMOVED: &str = "
## Removed commands

Kickstart itself has dropped these commands. They keep the outcomes above, and `ksbake check` warns of each.

| Name | Removed in | Remedy |
| --- | --- | --- |
";

/// Formats `names` as a list of code spans.
fn code<T: AsRef<str>>(names: &[T]) -> String {
    let spans: Vec<_> = names.iter().map(|name| format!("`{}`", name.as_ref())).collect();
    spans.join(", ")
}

/// Returns the verdict on the command itself, or on one of its arguments or options.
fn verdict(command: &Command, option: &str, support: Support) -> Verdict {
    match support {
        Support::Applied => planner::verdict(command.name(), option)
            .or(planner::verdict(command.name(), COMMAND))
            .unwrap_or(planner::applied("")),
        Support::Accepted(why) => planner::accepted(why),
        Support::Refused(Refusal { reason, remedy }) => planner::refused(reason, remedy),
    }
}

/// Formats one row for each verdict among the command and its options, the command's own first.
fn rows(command: &Command) -> String {
    let mut groups = vec![(verdict(command, COMMAND, command.support), Vec::new())];
    let mut add = |verdict, name| match groups.iter_mut().find(|(known, _)| *known == verdict) {
        Some((_, names)) => names.push(name),
        None => groups.push((verdict, vec![name])),
    };
    let usage = command.positional.usage;
    if !usage.is_empty() {
        add(verdict(command, usage, command.support), usage.to_owned());
    }
    for opt in command.options() {
        let support = if opt.support == Support::Applied { command.support } else { opt.support };
        add(verdict(command, opt.name(), support), opt.names().collect::<Vec<_>>().join("`/`"));
        if let Some((values, Refusal { reason, remedy })) = opt.refused_values {
            add(planner::refused(reason, remedy), format!("{}={}", opt.name(), values.join("\\|")));
        }
    }
    let mut text = String::new();
    for (index, (Verdict { outcome, note, remedy }, names)) in groups.iter().enumerate() {
        let label = if index == 0 { code(command.names) } else { String::new() };
        text += &format!("| {label} | {} | {outcome} | {note} | {remedy} |\n", code(names));
    }
    text
}

fn topic<'a>(heading: &str, commands: impl Iterator<Item = &'a Command>) -> String {
    let rows: String = commands.map(rows).collect();
    format!("\n## {heading}\n\n{COLUMNS}{rows}")
}

fn page() -> String {
    let mut page = INTRODUCTION.to_owned();
    page += &topic("Sections", SECTIONS.iter().map(|(header, _)| header));
    page.extend(TOPICS.iter().map(|(heading, commands)| topic(heading, commands.iter())));
    page += REMOVED;
    for command in commands() {
        if let Some((release, remedy)) = command.removed {
            page += &format!("| {} | {release} | {remedy} |\n", code(command.names));
        }
    }
    page
}

#[test]
fn the_manual_matches_the_table() {
    let page = page();
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/kickstart-support.md");
    if std::env::var_os(UPDATE).is_some() {
        fs::write(&path, &page).unwrap();
    }
    let written = fs::read_to_string(&path).unwrap();
    assert!(written == page, "docs/kickstart-support.md is stale: run this test with {UPDATE}=1");
}

#[test]
fn each_verdict_of_the_planner_is_on_something_that_the_parser_applies() {
    for (names, options, _) in VERDICTS {
        for name in *names {
            let header = sections::find(name).map(|(header, _)| header);
            let command = header.or(super::command(name)).unwrap();
            assert_eq!((command.name(), command.support), (*name, Support::Applied));
            let applied = command.options().filter(|opt| opt.support == Support::Applied);
            let known: Vec<_> =
                applied.map(|opt| opt.name()).chain([COMMAND, command.positional.usage]).collect();
            assert!(options.iter().all(|option| known.contains(option)), "{name} {options:?}");
        }
    }
}
