//! The outcome of a smoke test, as text and as JUnit XML.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde::Serialize;

use crate::host::files;
use crate::host::ui::{Stream, log};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Outcome {
    Passed,
    Failed,
    Skipped,
    /// The check has failed, and the user has accepted that failure.
    Waived,
}

#[derive(Debug, Serialize)]
pub(super) struct Check {
    /// The check's name. It must not change, because users' CI systems key their history on it.
    pub(super) name: &'static str,
    pub(super) outcome: Outcome,
    /// The evidence, the fault or the reason to skip. It may have several lines.
    pub(super) detail: String,
}

/// The results of one smoke test. The `Display` form lists the checks and ends with the verdict.
#[derive(Debug, Serialize)]
pub(crate) struct Report {
    /// The names of the image and of its firmware.
    pub(super) title: String,
    pub(super) checks: Vec<Check>,
    #[serde(skip)]
    pub(super) time: Duration,
}

impl Report {
    /// Prints the report and writes it to `junit`. Returns an error if a check has failed.
    pub(crate) fn publish(&self, stream: Stream, junit: Option<&Path>) -> Result<()> {
        let printed = stream.print(&format!("{self}\n"));
        if let Some(path) = junit {
            files::write_atomically(path, |file| Ok(self.junit().serialize(file)?))?;
        }
        printed.and(self.verdict())
    }

    /// Fails, naming the failed checks, unless the image passed.
    fn verdict(&self) -> Result<()> {
        let failed: Vec<_> = self.checks_with(Outcome::Failed).map(|check| check.name).collect();
        if !failed.is_empty() {
            bail!("{} failed the smoke test: {}", self.title, failed.join(", "));
        }
        Ok(())
    }

    fn checks_with(&self, outcome: Outcome) -> impl Iterator<Item = &Check> {
        self.checks.iter().filter(move |check| check.outcome == outcome)
    }

    fn junit(&self) -> quick_junit::Report {
        let mut suite = TestSuite::new(self.title.as_str());
        suite.add_property(("ksbake", env!("CARGO_PKG_VERSION")));
        suite.set_time(self.time).add_test_cases(self.checks.iter().map(Check::test_case));
        let mut report = quick_junit::Report::new("ksbake");
        report.set_time(self.time).add_test_suite(suite);
        report
    }
}

impl Check {
    pub(super) fn passed(name: &'static str, evidence: impl Into<String>) -> Self {
        Self { name, outcome: Outcome::Passed, detail: log::redact(&evidence.into()) }
    }

    pub(super) fn failed(name: &'static str, fault: impl Into<String>) -> Self {
        Self { name, outcome: Outcome::Failed, detail: log::redact(&fault.into()) }
    }

    pub(super) fn skipped(name: &'static str, reason: impl Into<String>) -> Self {
        Self { name, outcome: Outcome::Skipped, detail: reason.into() }
    }

    pub(super) fn of(name: &'static str, result: Result<String, String>) -> Self {
        match result {
            Ok(evidence) => Self::passed(name, evidence),
            Err(fault) => Self::failed(name, fault),
        }
    }

    /// Turns a failure into a waived one, if `is_accepted`.
    pub(super) fn waive_if(&mut self, is_accepted: bool) {
        if is_accepted && self.outcome == Outcome::Failed {
            self.outcome = Outcome::Waived;
        }
    }

    fn test_case(&self) -> TestCase {
        let detail = self.detail.as_str();
        let mut status = match self.outcome {
            Outcome::Passed => TestCaseStatus::success(),
            Outcome::Failed => TestCaseStatus::non_success(NonSuccessKind::Failure),
            Outcome::Skipped | Outcome::Waived => TestCaseStatus::skipped(),
        };
        let mark = if self.outcome == Outcome::Waived { "waived: " } else { "" };
        status.set_message(format!("{mark}{}", detail.lines().next().unwrap_or_default()));
        let mut case = TestCase::new(self.name, status);
        case.set_classname("smoke-test").set_system_out(detail);
        case
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.checks.iter().map(|check| check.name.len()).max().unwrap_or(0);
        for check in &self.checks {
            let mark = match check.outcome {
                Outcome::Passed => "pass",
                Outcome::Failed => "FAIL",
                Outcome::Skipped => "skip",
                Outcome::Waived => "waived",
            };
            let detail = check.detail.replace('\n', "\n      ");
            writeln!(f, "{mark}  {:width$}  {detail}", check.name)?;
        }
        let [passed, failed, skipped, waived] =
            [Outcome::Passed, Outcome::Failed, Outcome::Skipped, Outcome::Waived]
                .map(|outcome| self.checks_with(outcome).count());
        let waived = if waived == 0 { String::new() } else { format!(", {waived} waived") };
        write!(
            f,
            "{}: {} in {} s: {passed} passed, {failed} failed, {skipped} skipped{waived}",
            if failed == 0 { "PASS" } else { "FAIL" },
            self.title,
            self.time.as_secs()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_waived_failure_is_reported_and_lets_the_image_pass() {
        let mut checks = vec![Check::passed("boot", "finished"), Check::failed("ssh", "no answer")];
        checks.iter_mut().for_each(|check| check.waive_if(true));
        let report = Report { title: "a.qcow2".into(), checks, time: Duration::from_secs(3) };
        report.verdict().unwrap();
        assert_eq!(
            report.to_string(),
            "pass  boot  finished\nwaived  ssh   no answer\n\
             PASS: a.qcow2 in 3 s: 1 passed, 0 failed, 0 skipped, 1 waived"
        );
        let xml = report.junit().to_string().unwrap();
        assert!(xml.contains(r#"<skipped message="waived: no answer""#), "{xml}");
    }

    #[test]
    fn one_failure_decides_the_verdict_and_guest_text_stays_text() {
        let checks = vec![
            Check::passed("boot", "finished"),
            Check::failed("units", "failed: <a&b>\n| ]]>\u{1}"),
            Check::skipped("swap", "none"),
        ];
        let report = Report { title: "a.qcow2".into(), checks, time: Duration::from_secs(3) };
        assert_eq!(
            report.verdict().unwrap_err().to_string(),
            "a.qcow2 failed the smoke test: units"
        );
        assert!(
            report.to_string().ends_with("FAIL: a.qcow2 in 3 s: 1 passed, 1 failed, 1 skipped")
        );
        let xml = report.junit().to_string().unwrap();
        assert!(xml.contains(r#"<failure message="failed: &lt;a&amp;b&gt;""#), "{xml}");
        assert!(xml.contains(r#"<skipped message="none""#), "{xml}");
        assert!(!xml.contains('\u{1}') && !xml.contains("]]>"), "{xml}");
    }
}
