//! Checks the kickstart's scripts, and records when and how each one runs.

use ksbake_kickstarts::{Parsed, Span, model};
use serde::Serialize;

use super::Problems;
use crate::guest_path::GuestPath;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ScriptKind {
    Pre,
    PreInstall,
    /// A `%post --nochroot` script.
    PostNochroot,
    Post,
    OnError,
}

impl ScriptKind {
    pub(crate) fn section(self) -> &'static str {
        match self {
            Self::Pre => "%pre",
            Self::PreInstall => "%pre-install",
            Self::PostNochroot => "%post --nochroot",
            Self::Post => "%post",
            Self::OnError => "%onerror",
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Script {
    pub(crate) kind: ScriptKind,
    /// The file and line of the section's header, as `file:line`.
    pub(crate) origin: String,
    pub(crate) interpreter: String,
    pub(crate) error_on_fail: bool,
    pub(crate) log: Option<GuestPath>,
    #[serde(skip)]
    pub(crate) body: String,
}

/// Returns the place of `span` as `file:line`.
pub(super) fn origin(parsed: &Parsed, span: Span) -> String {
    format!("{}:{}", parsed.sources.name(span), span.line())
}

/// Returns the scripts in the order in which the kickstart has them.
pub(super) fn plan(parsed: &Parsed, problems: &mut Problems) -> Vec<Script> {
    let script = |script: &model::Script| {
        let span = script.span;
        problems.plain_text(span, "the interpreter", &script.interpreter);
        // A relative `--log` starts at the root, which is Anaconda's working directory.
        let log = script.log.as_ref().map(|log| format!("/{}", log.trim_start_matches('/')));
        Script {
            kind: match script.kind {
                model::ScriptKind::Pre => ScriptKind::Pre,
                model::ScriptKind::PreInstall => ScriptKind::PreInstall,
                model::ScriptKind::Post if script.chroot => ScriptKind::Post,
                model::ScriptKind::Post => ScriptKind::PostNochroot,
                model::ScriptKind::OnError => ScriptKind::OnError,
            },
            origin: origin(parsed, span),
            interpreter: script.interpreter.clone(),
            error_on_fail: script.error_on_fail,
            log: log.and_then(|log| problems.path(span, "--log", &log)),
            body: script.body.clone(),
        }
    };
    parsed.kickstart.scripts.iter().map(script).collect()
}
