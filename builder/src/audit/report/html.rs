//! Renders the audit report as one HTML page that needs no script and no other file.

use askama::Template;

use super::{Link, Prediction, Report};
use crate::host::ui::printable;

#[derive(Template)]
#[template(path = "page.html")]
struct Page<'a> {
    report: &'a Report,
}

/// The evidence about a link and all that it starts.
#[derive(Template)]
#[template(path = "card.html")]
struct Card<'a> {
    link: &'a Link,
}

/// One box in the drawing of the chain.
struct Step<'a> {
    class: &'static str,
    title: &'static str,
    what: &'a str,
    note: String,
}

impl Report {
    pub(crate) fn html(&self) -> String {
        Page { report: self }.to_string().lines().map(|line| printable(line) + "\n").collect()
    }
}

impl Page<'_> {
    fn tone(&self) -> &'static str {
        match self.report.chain.prediction {
            Prediction::Refused { .. } => "bad",
            _ if !self.report.assessment.exposures.is_empty() => "exposed",
            Prediction::Boots { .. } => "good",
            _ => "plain",
        }
    }

    fn steps(&self) -> Vec<Step<'_>> {
        let chain = &self.report.chain;
        let (class_of_firmware, what) =
            if chain.secure_boot { ("good", "Secure Boot on") } else { ("bad", "Secure Boot off") };
        let mut steps =
            vec![Step { class: class_of_firmware, title: "firmware", what, note: String::new() }];
        let mut reached = true;
        for link in chain.default_path() {
            let note = match &link.check.admitted_by {
                _ if !reached => "not reached".into(),
                _ if link.check.refusal.is_some() => {
                    format!("✗ refused by {}", link.check.checked_by)
                }
                Some(entry) => format!("✓ admitted by {}", entry.list),
                None => "no check of its own".into(),
            };
            let class = if reached { class(link) } else { "plain" };
            steps.push(Step { class, title: link.role.name(), what: &link.description, note });
            reached &= link.check.refusal.is_none();
        }
        steps
    }
}

impl<'a> Card<'a> {
    fn of(link: &'a Link) -> Self {
        Self { link }
    }
}

fn class(link: &Link) -> &'static str {
    match (&link.check.refusal, &link.check.admitted_by) {
        (Some(_), _) => "bad",
        (None, Some(_)) if link.covered.is_some_and(|covered| !covered.initrd) => "exposed",
        (None, Some(_)) => "good",
        (None, None) => "plain",
    }
}
