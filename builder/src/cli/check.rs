//! `ksbake check`: says what would be built, or why nothing can be.

use anyhow::Result;
use ksbake_kickstarts::{Severity, Summary};
use serde::Serialize;

use super::{build, input};
use crate::host::ui;
use crate::pipeline::input::Outcome;
use crate::plan::Plan;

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
    build: build::Options,
}

#[derive(Serialize)]
struct Report<'a> {
    ksbake: &'static str,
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
    let build::Options { delivery, building, .. } = &args.build;
    let outcome =
        building.request(&args.input, &delivery.key).check(&delivery.output, args.run_pre)?;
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
        ksbake: env!("CARGO_PKG_VERSION"),
        diagnostics: entries.collect(),
        plan: outcome.plan.as_ref(),
        kickstart: parsed.kickstart.summary(),
    }
}
