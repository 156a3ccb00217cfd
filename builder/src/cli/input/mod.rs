//! From the command line to a plan: reads the kickstart, runs its `%pre`, and reports what is wrong.

mod download;
mod host;
mod loader;
mod options;
mod render;

use std::path::{Path, PathBuf};

use anyhow::Result;
pub(super) use host::passphrase;
use ksbake_kickstarts::{Diagnostic, Location, Parsed, Secret, Severity, Span, model, shipped};
use loader::Files;
use options::Choices;
#[cfg(feature = "libvirt")]
pub(super) use options::parse_name;

use crate::error::bad_input;
use crate::host::{Epoch, ui};
use crate::plan::{self, Plan};
use crate::size::Size;
use crate::stages::rootfs::{ScriptRunner, ScriptSettings};

/// The disk that `%pre` sees when no `--size` is given.
const STAND_IN_DISK: Size = Size::from_mib(10 << 10);

/// What `build` and `check` are to work on.
#[derive(clap::Args)]
#[group(id = "input")]
pub(super) struct Args {
    /// A path, a URL, or the name of a shipped kickstart: fedora-server or debian-server, perhaps with -encrypted
    kickstart: PathBuf,
    /// Sign the UKI's PCR 11 with this RSA key, and add what binds LUKS volumes to that signature
    #[arg(long, alias = "pcr-private-key", value_name = "KEY")]
    pcr_key: Option<String>,
    #[command(flatten)]
    choices: Choices,
}

/// All that is known of a kickstart, whether or not it can be built.
pub(super) struct Outcome {
    /// Its diagnostics include the planner's.
    pub(super) parsed: Parsed,
    pub(super) plan: Option<Plan>,
    runner: Option<ScriptRunner>,
}

/// The plan for `build`, and the environment in which `%pre` ran and the later scripts will.
/// Diagnostics are printed, and the plan's secrets are hidden from the log.
pub(super) fn plan_for_build(
    args: &Args,
    settings: ScriptSettings,
) -> Result<(Plan, ScriptRunner)> {
    let outcome = read(args, Some(&settings));
    crate::host::interrupt::check()?;
    outcome.print_diagnostics();
    let refusal = outcome.refusal();
    let plan = outcome.plan.ok_or(refusal)?;
    plan.secrets().iter().for_each(ui::log::hide);
    let fresh = || ScriptRunner::new(plan.layout.size.unwrap_or(STAND_IN_DISK), settings);
    let runner = outcome.runner.map_or_else(fresh, Ok)?;
    Ok((plan, runner))
}

/// Reads and plans the kickstart. Its `%pre` runs only if there are `settings` for it.
pub(super) fn read(args: &Args, settings: Option<&ScriptSettings>) -> Outcome {
    let mut files = Files::new(args.location());
    let first = files.parse(None, |_| true);
    let scripts = plan::pre_scripts(&first);
    let mut found = Vec::new();
    let mut runner = None;
    let size = args.choices.with_directives(&first, &mut found).size;
    // A script's end may be among the mistakes, so none runs from a file that has some.
    let runs = !scripts.is_empty() && !first.has_errors() && found.is_empty();
    let mut failure = None;
    if runs && let Some(settings) = settings {
        match run_pre(&scripts, size.unwrap_or(STAND_IN_DISK), settings) {
            Ok(ran) => runner = Some(ran),
            Err(error) => failure = Some(error),
        }
    }
    let may_be_written =
        |name: &str| !scripts.is_empty() && runner.is_none() && name.starts_with('/');
    let later: Vec<_> =
        first.pending.iter().map(|it| it.value.clone()).filter(|it| may_be_written(it)).collect();
    let mut parsed = if runner.is_some() || later.len() < first.pending.len() {
        files.parse(runner.as_ref(), |path| later.iter().any(|name| Path::new(name) == path))
    } else {
        first
    };
    let pre_section = parsed.kickstart.scripts.iter().find(|it| it.kind == model::ScriptKind::Pre);
    let pre_span = pre_section.map(|script| script.span);
    if let Some(error) = failure {
        parsed
            .diagnostics
            .push(Diagnostic::error(pre_span.unwrap_or_default(), format!("{error:#}")));
    } else if let Some(span) = pre_span.filter(|_| settings.is_none()) {
        note_skipped(&mut parsed, span);
    }
    let epoch = settings.map(|settings| settings.epoch).unwrap_or_default();
    let plan = make_plan(args, &mut parsed, runner.as_ref(), epoch);
    Outcome { parsed, plan, runner }
}

fn run_pre(
    scripts: &[plan::Script],
    disk: Size,
    settings: &ScriptSettings,
) -> Result<ScriptRunner> {
    let runner = ScriptRunner::new(disk, settings.clone())?;
    runner.run_pre(scripts)?;
    Ok(runner)
}

fn note_skipped(parsed: &mut Parsed, section: Span) {
    let help = "--run-pre runs it, in a sandbox with no network";
    let note = Diagnostic::note(
        section,
        "%pre has not run, so the partitions and files that it makes are unknown",
    );
    parsed.diagnostics.push(note.with_help(help));
    for include in &parsed.pending {
        let message = format!("{} counts as empty until %pre writes it", include.value);
        parsed.diagnostics.push(Diagnostic::note(include.span, message));
    }
}

/// Adds the planner's diagnostics to `parsed`.
fn make_plan(
    args: &Args,
    parsed: &mut Parsed,
    runner: Option<&ScriptRunner>,
    epoch: Epoch,
) -> Option<Plan> {
    // Of a file that could not be read, there is nothing more to say.
    if parsed.has_errors() && parsed.kickstart == Default::default() {
        return None;
    }
    let mut found = Vec::new();
    let choices = args.choices.with_directives(parsed, &mut found);
    let mut options = host::options(choices, &args.default_name(), &mut found);
    options.pcr_key = args.pcr_key.as_deref().map(Secret::new);
    options.epoch = epoch;
    match runner.map(ScriptRunner::partition_table).transpose() {
        Ok(table) => options.existing = table.flatten(),
        Err(error) => found.push(Diagnostic::error(Span::default(), format!("{error:#}"))),
    }
    let (plan, mut planner) = plan::make(parsed, options);
    parsed.diagnostics.append(&mut found);
    parsed.diagnostics.append(&mut planner);
    sort(parsed);
    plan.filter(|_| !parsed.has_errors())
}

/// Puts the diagnostics of all stages into reading order, those about the whole file first.
fn sort(parsed: &mut Parsed) {
    let sources = &parsed.sources;
    parsed.diagnostics.sort_by_cached_key(|diagnostic| {
        let includes = sources.include_chain(diagnostic.span).into_iter().rev();
        includes.chain([diagnostic.span]).map(Span::line).collect::<Vec<_>>()
    });
}

impl Args {
    /// A file wins over a shipped kickstart of the same name. An output folder of that name does not.
    fn location(&self) -> Location {
        let shipped =
            self.kickstart.to_str().filter(|_| !self.kickstart.is_file()).and_then(shipped::find);
        shipped.unwrap_or_else(|| Location::from_argument(&self.kickstart))
    }

    fn default_name(&self) -> String {
        let path = match self.location() {
            Location::Url(url) => url.path().into(),
            Location::Path(path) => path,
            Location::Shipped(_) => self.kickstart.clone(),
        };
        let file = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = [".ks", ".cfg", ".txt"].iter().find_map(|suffix| file.strip_suffix(suffix));
        stem.unwrap_or(&file).to_owned()
    }
}

impl Outcome {
    pub(super) fn print_diagnostics(&self) {
        render::print(&self.parsed.diagnostics, &self.parsed.sources);
    }

    /// The error to end with when there is no plan.
    pub(super) fn refusal(&self) -> anyhow::Error {
        let errors = self.parsed.diagnostics.iter().filter(|it| it.severity == Severity::Error);
        match errors.count() {
            1 => bad_input!("the kickstart cannot be built: there is 1 error"),
            count => bad_input!("the kickstart cannot be built: there are {count} errors"),
        }
    }
}
