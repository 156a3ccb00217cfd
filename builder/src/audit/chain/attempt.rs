//! The result of trying to start a program, and how the results of several tries make one.

use crate::audit::links::{Link, Prediction};

/// The errors between which shim distinguishes when a program fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Failure {
    /// EFI_NOT_FOUND or EFI_INVALID_PARAMETER.
    Missing,
    /// EFI_SECURITY_VIOLATION or EFI_ACCESS_DENIED.
    Violation,
    Other,
}

/// What happens once a program has been tried.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Then {
    /// The system boots, or the machine waits or halts.
    Nothing,
    /// The program's parent gets an error, and may try another program.
    Returns(Failure),
    Restarts,
}

/// A program that was tried, with all that it started.
pub(super) struct Attempt {
    pub(super) link: Link,
    pub(super) prediction: Prediction,
    pub(super) then: Then,
}

impl Attempt {
    pub(super) fn boots(link: Link) -> Self {
        let command_line = link.command_line.clone().unwrap_or_default();
        Self { link, prediction: Prediction::Boots { command_line }, then: Then::Nothing }
    }

    pub(super) fn unknown(link: Link, reason: String) -> Self {
        Self { link, prediction: Prediction::Unknown { reason }, then: Then::Nothing }
    }

    /// The program cannot be loaded, or gives up.
    pub(super) fn fails(mut link: Link, reason: impl Into<String>, then: Then) -> Self {
        let reason = link.check.refusal.get_or_insert(reason.into()).clone();
        let prediction = Prediction::Refused { at: link.role, path: link.path.clone(), reason };
        Self { link, prediction, then }
    }

    /// The program passes its check, but then finds nothing to start.
    pub(super) fn gives_up(link: Link, reason: impl Into<String>, then: Then) -> Self {
        let (at, path) = (link.role, link.path.clone());
        Self { link, prediction: Prediction::Refused { at, path, reason: reason.into() }, then }
    }

    /// Makes the attempt of `parent`, which tried `earlier` and then `self`.
    pub(super) fn under(self, mut parent: Link, earlier: Vec<Self>) -> Self {
        let (decisive, others) = self.after(earlier);
        parent.next.extend(others.into_iter().chain([decisive.link]));
        Self { link: parent, ..decisive }
    }

    /// Returns the attempt that explains the outcome, and the links of the others. If all have failed, that is the
    /// first one whose file exists, as the later ones are only last resorts.
    pub(super) fn after(self, mut earlier: Vec<Self>) -> (Self, Vec<Link>) {
        let then = self.then;
        let first = earlier.iter().position(|attempt| !attempt.link.is_missing);
        let mut decisive = self;
        if let Some(index) = first.filter(|_| then != Then::Nothing) {
            earlier.push(decisive);
            decisive = earlier.remove(index);
        }
        let mut seen = vec![(decisive.link.path.clone(), decisive.prediction.clone())];
        let mut others = Vec::new();
        for Self { link, prediction, .. } in earlier {
            let key = (link.path.clone(), prediction);
            if !seen.contains(&key) {
                seen.push(key);
                others.push(Link { default: false, failed: true, ..link });
            }
        }
        (Self { then, ..decisive }, others)
    }
}
