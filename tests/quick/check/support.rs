//! Tests every outcome in `docs/kickstart-support.md` against `ksbake check`.
//!
//! The page says what to expect, and `support_cases.rs` supplies the kickstarts to try.

use std::fs;

use serde_json::Value;

use super::support_cases::{EXAMPLES, REFUSED_VALUES};
use super::{DEBIAN, DISK, FEDORA, can_run_scripts, check_in, errors, json};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/kickstart-support.md");

/// What the page says about a command, or about one of its arguments or options.
struct Claim {
    /// The names of the command.
    names: Vec<String>,
    /// The spellings of the option, or the positional argument, or nothing for the command itself.
    spellings: Vec<String>,
    outcome: String,
    remedy: String,
}

/// Reads the claims from the page's tables of outcomes, which are those with five columns.
fn claims() -> Vec<Claim> {
    let list = |cell: &str| -> Vec<String> {
        let items = cell.split(", ").filter(|item| !item.is_empty());
        items.map(|item| item.replace('`', "")).collect()
    };
    let (mut claims, mut names) = (Vec::new(), Vec::new());
    for line in fs::read_to_string(PAGE).unwrap().lines() {
        let Some(row) = line.strip_prefix("| ").and_then(|row| row.strip_suffix(" |")) else {
            continue;
        };
        let cells: Vec<_> = row.split(" | ").collect();
        let [label, options, outcome, _note, remedy] = cells[..] else { continue };
        if matches!(label, "Name" | "---") {
            continue;
        }
        let mut subjects: Vec<Vec<String>> = Vec::new();
        if !label.is_empty() {
            names = list(label);
            subjects.push(Vec::new());
        }
        for option in list(options) {
            subjects.push(match option.split_once('=') {
                Some((name, values)) => {
                    values.split("\\|").map(|value| format!("{name}={value}")).collect()
                }
                None => option.split('/').map(str::to_owned).collect(),
            });
        }
        claims.extend(subjects.into_iter().map(|spellings| Claim {
            names: names.clone(),
            spellings,
            outcome: outcome.to_owned(),
            remedy: remedy.replace('`', ""),
        }));
    }
    claims
}

fn first_word(text: &str) -> &str {
    text.split([' ', '\n']).next().unwrap()
}

fn option_name(word: &str) -> &str {
    word.split('=').next().unwrap()
}

impl Claim {
    /// Returns the command's first name and the first spelling of the option, without a value.
    fn subject(&self) -> (&str, &str) {
        (&self.names[0], self.spellings.first().map_or("", |spelling| option_name(spelling)))
    }

    /// Returns a kickstart for each name of the command, or for each spelling of the option.
    fn kickstarts(&self) -> Vec<String> {
        let (command, option) = self.subject();
        let mut examples = EXAMPLES.iter().filter(|(base, _)| first_word(base) == command);
        if !option.starts_with("--") {
            let (base, _) = examples.next().unwrap_or_else(|| panic!("{command} has no case"));
            return self.names.iter().map(|name| base.replacen(command, name, 1)).collect();
        }
        let example = examples.find_map(|(base, options)| {
            let mut words = options.iter().flat_map(|words| words.split_whitespace());
            Some((base, words.find_map(|word| value_of(word, option))?))
        });
        let (base, value) = example.unwrap_or_else(|| panic!("{command} {option} has no case"));
        let (line, rest) = base.split_once('\n').unwrap_or((base, ""));
        let with_option = |spelling: &String| {
            let value = if spelling.contains('=') { "" } else { value };
            format!("{line} {spelling}{value}\n{rest}")
        };
        self.spellings.iter().map(with_option).collect()
    }

    fn is_refused_for(&self, family: &[&str]) -> bool {
        match self.outcome.as_str() {
            "applied"
            | "applied with some values"
            | "accepted"
            | "accepted with some values"
            | "applied for Fedora and EL 9, accepted for Debian and EL 10" => false,
            "applied for Fedora and EL, refused for Debian" => family == DEBIAN,
            "refused" => true,
            unknown => panic!("{:?} has the unknown outcome {unknown:?}", self.subject()),
        }
    }
}

/// Returns the `=VALUE` of `word`, which is empty for a flag, if `word` gives `option`.
fn value_of<'a>(word: &'a str, option: &str) -> Option<&'a str> {
    (option_name(word) == option).then(|| &word[option.len()..])
}

/// Checks `kickstart`, adding a root volume if it has none. Returns the exit code and the report.
fn check(kickstart: &str, options: &[&str]) -> (Option<i32>, Value) {
    let has_root = kickstart.starts_with("autopart") || kickstart.contains(" / ");
    let folder = tempfile::tempdir().unwrap();
    let text = format!("{kickstart}\n{}", if has_root { "" } else { DISK });
    fs::write(folder.path().join("test.ks"), text).unwrap();
    let run = check_in(folder.path(), "test.ks", &[options, &["--json"]].concat());
    (run.code, json(&run))
}

/// Whether one of the report's errors gives `remedy`, which shows what was refused.
fn gives_remedy(report: &Value, remedy: &str) -> bool {
    let diagnostics = report["diagnostics"].as_array().unwrap().iter();
    let errors = diagnostics.filter(|diagnostic| diagnostic["severity"] == "error");
    let mut helps = errors.filter_map(|error| error["help"].as_str());
    !remedy.is_empty() && helps.any(|help| help.replace('`', "").contains(remedy))
}

fn assert_outcomes_hold(family: &[&str]) {
    let mut failures = Vec::new();
    for claim in claims() {
        for kickstart in claim.kickstarts() {
            let needs_pre = kickstart.contains("\n%pre\n");
            if needs_pre && !can_run_scripts() {
                continue;
            }
            let run_pre: &[&str] = if needs_pre { &["--run-pre"] } else { &[] };
            let (code, report) = check(&kickstart, &[family, run_pre].concat());
            let holds = if claim.is_refused_for(family) {
                code == Some(2) && gives_remedy(&report, &claim.remedy)
            } else {
                code == Some(0)
            };
            if !holds {
                let (outcome, errors) = (&claim.outcome, errors(&report));
                failures.push(format!("{kickstart:?} is listed as {outcome}; errors: {errors:?}"));
            }
        }
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

#[test]
fn each_outcome_holds_for_debian() {
    assert_outcomes_hold(DEBIAN);
}

#[test]
fn each_outcome_holds_for_fedora() {
    assert_outcomes_hold(FEDORA);
}

#[test]
fn what_takes_only_some_values_refuses_another() {
    let claims = claims();
    let limited = claims.iter().filter(|claim| claim.outcome.ends_with("with some values"));
    // The limit on a command is tested through its arguments, which share its row.
    let mut on_page: Vec<_> =
        limited.filter(|claim| !claim.spellings.is_empty()).map(Claim::subject).collect();
    let mut tested: Vec<_> =
        REFUSED_VALUES.iter().map(|(option, text, _)| (first_word(text), *option)).collect();
    on_page.sort_unstable();
    tested.sort_unstable();
    assert_eq!(on_page, tested);

    for (_, kickstart, cause) in REFUSED_VALUES {
        for family in [DEBIAN, FEDORA] {
            let (code, report) = check(kickstart, family);
            let errors = errors(&report);
            let names_cause = errors.iter().any(|(_, message)| message.contains(cause));
            assert!(code == Some(2) && names_cause, "{kickstart}: {errors:?}");
        }
    }
}

#[test]
fn each_case_is_for_something_on_the_page() {
    let claims = claims();
    let subjects: Vec<_> = claims.iter().map(Claim::subject).collect();
    for (base, options) in EXAMPLES {
        let words = options.iter().flat_map(|words| words.split_whitespace());
        for option in words.map(option_name).chain([""]) {
            assert!(subjects.contains(&(first_word(base), option)), "{base}: {option}");
        }
    }
}
