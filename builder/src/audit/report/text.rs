//! Renders the audit report as a tree, for a terminal.

use super::{EXPOSURES_TITLE, Link, Report};
use crate::host::ui::printable;

impl Report {
    pub(crate) fn text(&self) -> String {
        let state = if self.chain.secure_boot { "on" } else { "OFF" };
        let mut lines = vec![format!("{} with {}", self.image, self.vars), String::new()];
        lines.extend(self.verdict());
        if !self.assessment.exposures.is_empty() {
            lines.extend([String::new(), format!("{EXPOSURES_TITLE}:")]);
        }
        for exposure in &self.assessment.exposures {
            lines.push(format!("  {}: {}", exposure.name, exposure.what));
            lines.push(format!("    Remedy: {}", exposure.remedy));
        }
        lines.extend([String::new(), format!("firmware: Secure Boot is {state}")]);
        let links: Vec<_> = self.chain.passed_over.iter().chain(&self.chain.first).collect();
        for (number, link) in (1..).zip(&links) {
            draw(link, "", number == links.len(), &mut lines);
        }
        if !self.chain.sbat_level.is_empty() {
            lines.extend([
                String::new(),
                format!("SBAT level: {}", self.chain.sbat_level.join(" ")),
            ]);
        }
        for (title, rows) in self.lists() {
            lines.extend([String::new(), format!("{title}:")]);
            lines.extend(rows.iter().map(|(heading, text)| format!("  {heading}: {text}")));
        }
        // A long tree pushes the start of the report off the screen.
        let names: Vec<_> =
            self.assessment.exposures.iter().map(|exposure| exposure.name).collect();
        let exposed = if names.is_empty() {
            String::new()
        } else {
            format!("; exposed to {}", names.join(", "))
        };
        lines.extend([
            String::new(),
            format!("Prediction: {}{exposed}", self.chain.prediction.describe()),
        ]);
        if !self.tamper.is_empty() {
            lines.push(String::new());
            lines.extend(self.tamper_table());
        }
        lines.iter().map(|line| printable(line.trim_end()) + "\n").collect()
    }

    fn tamper_table(&self) -> Vec<String> {
        let row = |[mark, name, expected, predicted, observed]: [&str; 5]| {
            format!("{mark:8}  {name:19}  {expected:15}  {predicted:17}  {observed}")
        };
        let mut lines = vec![row(["", "CASE", "EXPECTED", "PREDICTED", "OBSERVED"])];
        for trial in &self.tamper {
            let [expected, predicted, observed] = trial.outcomes();
            lines.push(row([trial.verdict.name(), trial.name, &expected, &predicted, &observed]));
            lines.extend(trial.remarks().lines().map(|line| format!("{:12}{line}", "")));
        }
        lines
    }
}

fn draw(link: &Link, indent: &str, is_last: bool, lines: &mut Vec<String>) {
    let (branch, below) = if is_last { ("└─", "   ") } else { ("├─", "│  ") };
    let note = link.standing();
    lines.push(format!(
        "{indent}{branch} {}: {} ({}{note})",
        link.role.name(),
        link.path,
        link.description
    ));
    let indent = format!("{indent}{below}");
    let rail = if link.next.is_empty() { ' ' } else { '│' };
    for (label, text) in link.facts().into_iter().chain([("result", link.outcome())]) {
        lines.push(format!("{indent}{rail}  {label:12}  {text}"));
    }
    for (number, next) in (1..).zip(&link.next) {
        draw(next, &indent, number == link.next.len(), lines);
    }
}
