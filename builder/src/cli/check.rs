//! `ksbake check`: says what would be built, or why nothing can be.

use anyhow::Result;
use ksbake_kickstarts::{Severity, Summary};
use serde::Serialize;

use super::input::{self, Outcome};
use crate::host::{interrupt, namespace, ui};
use crate::plan::Plan;
use crate::stages::rootfs::ScriptSettings;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    input: input::Args,
    /// Print one JSON object with the diagnostics, the plan and an outline of the kickstart
    #[arg(long)]
    json: bool,
    /// Run %pre, in a sandbox with no network, and plan with what it leaves
    #[arg(long)]
    run_pre: bool,
    #[command(flatten)]
    build: super::build::Options,
}

#[derive(Serialize)]
struct Report<'a> {
    diagnostics: Vec<Entry<'a>>,
    plan: Option<&'a Plan>,
    kickstart: Summary,
}

#[derive(Serialize)]
struct Entry<'a> {
    severity: Severity,
    file: &'a str,
    /// The line number, or 0 if the diagnostic is about the file as a whole.
    line: usize,
    message: &'a str,
    help: Option<&'a str>,
}

pub(super) fn run(args: Args) -> Result<()> {
    if args.run_pre {
        // An ordinary user can enter a namespace only while the process has a single thread.
        namespace::enter()?;
        interrupt::install()?;
    }
    let settings = args.run_pre.then(ScriptSettings::default);
    let outcome = input::read(&args.input, settings.as_ref(), args.build.withheld(), false);
    interrupt::check()?;
    let text = if args.json {
        serde_json::to_string_pretty(&report(&outcome))? + "\n"
    } else {
        outcome.print_diagnostics();
        outcome.plan.as_ref().map(|plan| plan.describe() + "\n").unwrap_or_default()
    };
    ui::print(&text)?;
    if outcome.plan.is_some() { Ok(()) } else { Err(outcome.cannot_build_error()) }
}

fn report(outcome: &Outcome) -> Report<'_> {
    let parsed = &outcome.parsed;
    let entries = parsed.diagnostics.iter().map(|diagnostic| Entry {
        severity: diagnostic.severity,
        file: parsed.sources.name(diagnostic.span),
        line: diagnostic.span.line(),
        message: &diagnostic.message,
        help: diagnostic.help.as_deref(),
    });
    Report {
        diagnostics: entries.collect(),
        plan: outcome.plan.as_ref(),
        kickstart: parsed.kickstart.summary(),
    }
}
