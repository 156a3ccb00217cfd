//! The result of one tamper case: what was expected, predicted and observed.

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde::Serialize;

use super::links::Role;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    /// The machine boots with the kernel, initrd and command line that were signed.
    Boots,
    /// The machine boots, and the change takes effect.
    BootsAltered,
    Refused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Verdict {
    Ok,
    /// The change takes effect, and neither the expectation nor the prediction says otherwise.
    Exposed,
    Surprise,
    Skipped,
}

#[derive(Serialize)]
pub(crate) struct Trial {
    pub(crate) name: &'static str,
    pub(crate) change: &'static str,
    pub(crate) verdict: Verdict,
    /// The expected outcome, or `None` if nothing is promised.
    pub(crate) expected: Option<Outcome>,
    /// The audit's prediction. It is `None` if the chain cannot be read to its end, or if the case is about what
    /// happens after the chain.
    pub(crate) predicted: Option<Outcome>,
    pub(crate) predicted_at: Option<Role>,
    /// The outcome of the boot, or `None` if the machine neither booted nor showed a refusal.
    pub(crate) observed: Option<Outcome>,
    pub(crate) observed_at: Option<Role>,
    /// The console line that showed the refusal, or a text that the case watched for.
    pub(crate) console: Option<String>,
    /// The PCRs whose values differ from those of the control case.
    pub(crate) changed_pcrs: Vec<u8>,
    /// The reason why the case was skipped, or a remark on what happened.
    pub(crate) note: Option<String>,
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Exposed => "exposed",
            Self::Surprise => "SURPRISE",
            Self::Skipped => "skipped",
        }
    }
}

impl Trial {
    /// Makes a trial, which counts as skipped until it is judged.
    pub(crate) fn new(name: &'static str, change: &'static str) -> Self {
        Self {
            name,
            change,
            verdict: Verdict::Skipped,
            expected: None,
            predicted: None,
            predicted_at: None,
            observed: None,
            observed_at: None,
            console: None,
            changed_pcrs: Vec::new(),
            note: None,
        }
    }

    pub(crate) fn judge(&mut self) {
        let as_predicted = self.predicted.is_none()
            || (self.predicted, self.predicted_at) == (self.observed, self.observed_at);
        self.verdict = match self.observed {
            None => Verdict::Surprise,
            _ if !as_predicted
                || self.expected.is_some_and(|expected| Some(expected) != self.observed) =>
            {
                Verdict::Surprise
            }
            Some(Outcome::BootsAltered) => Verdict::Exposed,
            _ => Verdict::Ok,
        };
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.verdict == Verdict::Surprise
    }

    /// Returns the expected, predicted and observed outcomes as text, in that order.
    pub(crate) fn outcomes(&self) -> [String; 3] {
        let all = [
            (self.expected, None),
            (self.predicted, self.predicted_at),
            (self.observed, self.observed_at),
        ];
        all.map(|outcome| match outcome {
            (None, _) => "-".into(),
            (Some(Outcome::Boots), _) => "boots".into(),
            (Some(Outcome::BootsAltered), _) => "boots, altered".into(),
            (Some(Outcome::Refused), None) => "refused".into(),
            (Some(Outcome::Refused), Some(role)) => format!("refused at {}", role.name()),
        })
    }

    pub(crate) fn remarks(&self) -> String {
        let pcrs: Vec<_> = self.changed_pcrs.iter().map(u8::to_string).collect();
        let pcrs =
            (!pcrs.is_empty()).then(|| format!("the TPM shows it in PCR {}", pcrs.join(", ")));
        let exposed = (self.verdict == Verdict::Exposed)
            .then(|| format!("Secure Boot does not stop this: {}", self.change));
        [exposed, pcrs, self.note.clone()].into_iter().flatten().collect::<Vec<_>>().join("\n")
    }

    fn test_case(&self) -> TestCase {
        let [expected, predicted, observed] = self.outcomes();
        let summary = format!("expected: {expected}; predicted: {predicted}; observed: {observed}");
        let mut status = match self.verdict {
            Verdict::Ok | Verdict::Exposed => TestCaseStatus::success(),
            Verdict::Surprise => TestCaseStatus::non_success(NonSuccessKind::Failure),
            Verdict::Skipped => TestCaseStatus::skipped(),
        };
        status.set_message(summary.as_str());
        let mut case = TestCase::new(self.name, status);
        let lines =
            [self.change, &summary, self.console.as_deref().unwrap_or_default(), &self.remarks()];
        case.set_classname("tamper").set_system_out(lines.join("\n"));
        case
    }
}

pub(crate) fn junit(title: &str, trials: &[Trial]) -> quick_junit::Report {
    let mut suite = TestSuite::new(title);
    suite.add_property(("ksbake", env!("CARGO_PKG_VERSION")));
    suite.add_test_cases(trials.iter().map(Trial::test_case));
    let mut report = quick_junit::Report::new("ksbake");
    report.add_test_suite(suite);
    report
}
