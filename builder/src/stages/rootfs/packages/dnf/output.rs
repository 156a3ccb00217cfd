//! Parses the output of dnf 4 and dnf5 for their progress and for the causes of common failures.

use std::fmt;

use anyhow::{Result, bail};

use crate::error::bad_input;
use crate::host::Cmd;
use crate::host::ui::{self, Stage};

/// The phrases with which dnf reports that a name matches no package.
const NO_MATCH: [&str; 3] =
    ["No match for argument", "Unable to find a match", "' is not available"];
/// The phrases with which dnf reports a missing or bad signature.
const BAD_SIGNATURE: [&str; 3] =
    ["GPG check FAILED", "Signature verification failed", "is not signed"];
/// The phrases for problems that do not stop dnf, but that make the image differ from what the kickstart asks for.
const WARNINGS: [&str; 4] = [
    "does not exist - using root",
    "Skipping packages with",
    "No match for argument",
    "' is not available",
];
const SCRIPTLET_LINES: usize = 15;

/// Runs dnf and shows its progress. For a common failure, the error says how to fix it.
pub(super) fn follow(command: Cmd, warn: bool, stage: &Stage) -> Result<()> {
    let has = |line: &str, phrases: &[&str]| phrases.iter().any(|phrase| line.contains(phrase));
    let (mut no_match, mut bad_signature, mut warnings) = (false, false, Vec::new());
    let mut scriptlets = Scriptlets::default();
    let ended = command.status(|line| {
        no_match |= has(line, &NO_MATCH);
        bad_signature |= has(line, &BAD_SIGNATURE);
        if warn && has(line, &WARNINGS) && !warnings.iter().any(|known| known == line) {
            warnings.push(line.to_owned());
        }
        scriptlets.read(line);
        if let Some((done, total)) = progress(line) {
            stage.progress(done, total);
        }
    })?;
    let tail = ended.tail;
    let failures: Vec<_> = scriptlets.failed.iter().map(ToString::to_string).collect();
    if ended.status.success() {
        warnings.iter().for_each(|line| ui::warn(format!("dnf: {}", line.trim())));
        failures.iter().for_each(|failure| ui::warn(format!("dnf: {failure}")));
        Ok(())
    } else if bad_signature {
        bail!(
            "a package is not signed by a trusted key; if its repository has a key of its own, give it with --repo-key{tail}"
        )
    } else if !failures.is_empty() {
        bail!(
            "{}\nrpm therefore fails the installation. Exclude such a package in %packages, or ask its \
             makers to let it install where no system is running.",
            failures.join("\n")
        )
    } else if no_match {
        let hint = if tail.contains("systemd-boot-unsigned") {
            "\nEnterprise Linux keeps systemd-boot-unsigned in its repository CRB."
        } else {
            ""
        };
        Err(bad_input!(
            "no repository has all that %packages or the lock file names; correct the names, add a repository, \
             or use `%packages --ignoremissing`{tail}{hint}"
        ))
    } else {
        bail!("dnf failed ({}){tail}", ended.status)
    }
}

/// Parses the counter `12/345` that ends a line of dnf 4, or the `[ 12/345]` that starts a line of dnf5.
fn progress(line: &str) -> Option<(u64, u64)> {
    let count = line
        .strip_prefix('[')
        .map_or_else(|| line.rsplit(' ').next(), |rest| rest.split(']').next())?;
    let (done, total) = count.trim().split_once('/')?;
    Some((done.parse().ok()?, total.parse().ok()?))
}

struct Failure {
    kind: String,
    package: String,
    output: Vec<String>,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} scriptlet of {} failed", self.kind, self.package)?;
        self.output.iter().try_for_each(|line| write!(f, "\n  | {line}"))
    }
}

/// Collects the scriptlets that fail. dnf 4 reports a failure after the scriptlet's output, and dnf5 before it.
#[derive(Default)]
struct Scriptlets {
    failed: Vec<Failure>,
    /// What dnf 4 has printed since it last showed its progress.
    recent: Vec<String>,
    /// Whether dnf5 is showing the output of the last failure.
    is_showing_failure: bool,
}

impl Scriptlets {
    fn read(&mut self, line: &str) {
        let quoted = line.strip_prefix(">>>").map(str::trim_start);
        self.is_showing_failure &= quoted.is_some_and(|text| !text.starts_with("Running "));
        let text = quoted.unwrap_or(line);
        if let Some((kind, package)) = failure_in(text) {
            let output =
                if quoted.is_some() { Vec::new() } else { std::mem::take(&mut self.recent) };
            self.failed.push(Failure { kind: kind.into(), package: package.into(), output });
            self.is_showing_failure = quoted.is_some();
        } else if progress(line).is_some() && quoted.is_none() {
            self.recent.clear();
        } else if !matches!(text, "" | "Scriptlet output:") {
            let shown = self.failed.last_mut().filter(|_| self.is_showing_failure);
            let lines = shown.map_or(&mut self.recent, |failure| &mut failure.output);
            if lines.len() == SCRIPTLET_LINES {
                lines.remove(0);
            }
            lines.push(text.to_owned());
        }
    }
}

/// Returns the kind of scriptlet and its package, if `text` reports that a scriptlet failed.
fn failure_in(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix("Error in ").or(text.strip_prefix("Non-critical error in "))?;
    rest.split_once(" scriptlet in rpm package ").or(rest.split_once(" scriptlet: "))
}
