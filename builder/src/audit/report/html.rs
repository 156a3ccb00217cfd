//! Renders the audit report as one HTML page that needs no script and no other file.

use super::{EXPOSURES_TITLE, Link, Prediction, Report};
use crate::formats::text::escape_markup;
use crate::host::ui::printable;

fn escape(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(printable).collect();
    escape_markup(&lines.join("\n"))
}

/// Renders `title` and a table whose rows each hold a heading and a value. With no rows, the result is empty.
fn table(title: &str, rows: impl Iterator<Item = [String; 2]>) -> String {
    let rows: String = rows
        .map(|[a, b]| format!("<tr><th>{}</th><td>{}</td></tr>\n", escape(&a), escape(&b)))
        .collect();
    if rows.is_empty() { rows } else { format!("{title}<table>\n{rows}</table>\n") }
}

fn class(link: &Link) -> &'static str {
    match (&link.check.refusal, &link.check.admitted_by) {
        (Some(_), _) => "bad",
        (None, Some(_)) if link.covered.is_some_and(|covered| !covered.initrd) => "exposed",
        (None, Some(_)) => "good",
        (None, None) => "plain",
    }
}

impl Report {
    pub(crate) fn html(&self) -> String {
        let tone = match self.prediction {
            Prediction::Refused { .. } => "bad",
            _ if !self.exposures.is_empty() => "exposed",
            Prediction::Boots { .. } => "good",
            _ => "plain",
        };
        let unsigned =
            self.unsigned.iter().map(|finding| [finding.what.clone(), finding.effect.clone()]);
        let signers =
            self.trusted_signers.iter().map(|signer| [signer.list.into(), signer.identity()]);
        format!(
            include_str!("page.html"),
            style = include_str!("page.css"),
            image = escape(&self.image),
            vars = escape(&self.vars),
            tone = tone,
            verdict = escape(&self.verdict().join("\n")),
            exposures = self.exposure_cards(),
            chain = self.drawing(),
            tamper = self.tamper_rows(),
            evidence = self.passed_over.iter().chain(&self.chain).map(card).collect::<String>(),
            level = escape(&self.sbat_level.join(" ")),
            unsigned = table("<h2>Left unsigned</h2>", unsigned),
            signers = table("<h2>Also trusted to sign</h2>", signers),
        )
    }

    fn exposure_cards(&self) -> String {
        let cards = self.exposures.iter().map(|exposure| {
            let (what, remedy) = (escape(&exposure.what), escape(exposure.remedy));
            format!("<div class=\"card exposed\"><p>{}</p>{what}<small>Remedy: {remedy}</small></div>\n", exposure.name)
        });
        match cards.collect::<String>() {
            cards if cards.is_empty() => cards,
            cards => format!("<h2>{EXPOSURES_TITLE}</h2>\n{cards}"),
        }
    }

    fn drawing(&self) -> String {
        let step = |class: &str, title: &str, what: &str, note: &str| {
            let (title, what, note) = (escape(title), escape(what), escape(note));
            format!(
                "<li class=\"{class}\"><b>{title}</b><span>{what}</span><small>{note}</small></li>\n"
            )
        };
        let (tone, state) =
            if self.secure_boot { ("good", "Secure Boot on") } else { ("bad", "Secure Boot off") };
        let mut steps = step(tone, "firmware", state, "");
        let mut reached = true;
        for link in self.default_path() {
            let note = match &link.check.admitted_by {
                _ if !reached => "not reached".into(),
                _ if link.check.refusal.is_some() => {
                    format!("✗ refused by {}", link.check.checked_by)
                }
                Some(entry) => format!("✓ admitted by {}", entry.list),
                None => "no check of its own".into(),
            };
            steps += &step(
                if reached { class(link) } else { "plain" },
                link.role.name(),
                &link.description,
                &note,
            );
            reached &= link.check.refusal.is_none();
        }
        steps
    }

    fn tamper_rows(&self) -> String {
        let rows = self.tamper.iter().map(|trial| {
            let cells = trial.outcomes().map(|outcome| format!("<td>{}</td>", escape(&outcome))).concat();
            let evidence = [trial.remarks(), trial.console.clone().unwrap_or_default()].join("\n");
            format!(
                "<tr class=\"{verdict}\"><th>{}<small>{}</small></th>{cells}<td><b>{verdict}</b><small>{}</small></td></tr>\n",
                trial.name,
                escape(trial.change),
                escape(evidence.trim()),
                verdict = trial.verdict.name(),
            )
        });
        let head = "<tr><th>Case</th><th>Expected</th><th>Predicted</th><th>Observed</th><th>Verdict</th></tr>";
        match rows.collect::<String>() {
            rows if rows.is_empty() => rows,
            rows => {
                format!("<h2>Tamper tests</h2>\n<table class=\"trials\">{head}\n{rows}</table>\n")
            }
        }
    }
}

fn card(link: &Link) -> String {
    let mut facts = link.facts();
    if let Some(digest) = &link.sha256 {
        facts.push(("digest", digest.clone()));
    }
    for signature in &link.signatures {
        if let (Some(digest), Some(issuer)) = (&signature.certificate_sha256, &signature.issuer) {
            facts.push(("certificate", format!("{digest}\nissued by {issuer}")));
        }
    }
    format!(
        "<section><div class=\"card {}\"><h3>{}: {}{}</h3><p>{}</p>{}</div>\n{}</section>\n",
        class(link),
        link.role.name(),
        escape(&link.path),
        link.standing(),
        escape(&link.outcome()),
        table("", facts.into_iter().map(|(label, text)| [label.into(), text])),
        link.next.iter().map(card).collect::<String>()
    )
}
