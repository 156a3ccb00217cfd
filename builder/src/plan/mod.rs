//! The plan: every decision about an image, made from the kickstart before anything is written.
//! Planning reads no file and runs no program.

mod addons;
mod boot;
mod describe;
mod expected;
mod packages;
mod problems;
mod repositories;
mod requirements;
mod scripts;
pub(crate) mod settings;
mod software;
pub(crate) mod storage;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::HashSet;
use std::path::PathBuf;

pub(crate) use boot::{Boot, split_arguments};
use ksbake_kickstarts::{Diagnostic, Kickstart, Parsed, Secret, Severity, Span};
use problems::Problems;
pub(crate) use scripts::{Script, ScriptKind};
use serde::Serialize;
pub(crate) use settings::Settings;
use sha2::{Digest, Sha256};
pub(crate) use software::{Group, Packages, Repository, Source, without_credentials};
use storage::Layout;

use crate::formats::partition_table::PartitionTable;
use crate::host::Epoch;
use crate::size::Size;
use crate::target::{self, Clues, Target};

#[derive(Debug, Serialize)]
pub(crate) struct Plan {
    /// The stem of the output files.
    pub(crate) name: String,
    /// The SHA-256 digest of the text of the kickstart and its includes.
    pub(crate) kickstart_sha256: String,
    pub(crate) target: Target,
    /// The repositories, with the base repository first. If there is no base repository, a Debian image uses the host's
    /// mirror.
    pub(crate) repositories: Vec<Repository>,
    pub(crate) packages: Packages,
    pub(crate) layout: Layout,
    pub(crate) boot: Boot,
    pub(crate) settings: Settings,
    pub(crate) scripts: Vec<Script>,
    #[serde(skip)]
    pub(crate) epoch: Epoch,
}

/// The planner's inputs other than the kickstart.
#[derive(Default)]
pub(crate) struct Options {
    pub(crate) name: String,
    pub(crate) distro: Option<String>,
    pub(crate) release: Option<String>,
    pub(crate) size: Option<Size>,
    /// The names and URLs from `--repo`, which replace all other repositories.
    pub(crate) repositories: Vec<(String, String)>,
    pub(crate) keys: Vec<PathBuf>,
    pub(crate) ignored_addons: Vec<String>,
    /// The passphrase for volumes that are `--encrypted` with no `--passphrase`.
    pub(crate) passphrase: Option<Secret>,
    /// The file or URI of the key that signs PCR 11.
    pub(crate) pcr_key: Option<Secret>,
    /// The time stamp of a reproducible build. If it is set, every identifier is derived from it and the kickstart.
    pub(crate) epoch: Epoch,
    /// The partition table that `%pre` left on the stand-in disk.
    pub(crate) existing: Option<PartitionTable>,
    /// The time zones that the host knows, to catch a misspelt one before packages are installed.
    pub(crate) time_zones: Vec<String>,
}

/// Plans the image. Returns all diagnostics, and the plan unless one of them is an error.
pub(crate) fn make(parsed: &Parsed, options: Options) -> (Option<Plan>, Vec<Diagnostic>) {
    let mut problems = Problems::default();
    let plan = match choose_target(&parsed.kickstart, &options) {
        Ok(target) => make_for(target, parsed, options, &mut problems),
        Err(message) => {
            // Most mistakes are the same for every distribution, so planning for an arbitrary target reports them now.
            // Errors about repositories do depend on the distribution, and are dropped.
            if let Ok(fallback) = Target::placeholder() {
                make_for(fallback, parsed, options, &mut problems);
            }
            let repository_spans: HashSet<_> =
                repositories::all(&parsed.kickstart).map(|repo| repo.span).collect();
            problems.0.retain(|diagnostic| {
                diagnostic.severity == Severity::Error
                    && !repository_spans.contains(&diagnostic.span)
            });
            problems.0.insert(0, Diagnostic::error(Span::default(), message));
            None
        }
    };
    (plan.filter(|_| !problems.has_errors()), problems.into_diagnostics())
}

/// The `%pre` scripts, which run before the rest of the kickstart is known.
pub(crate) fn pre_scripts(parsed: &Parsed) -> Vec<Script> {
    // Any problems are dropped here, because `make` reports them later.
    let mut scripts = scripts::plan(parsed, &mut Problems::default());
    scripts.retain(|script| script.kind == ScriptKind::Pre);
    scripts
}

fn choose_target(kickstart: &Kickstart, options: &Options) -> Result<Target, String> {
    let written = repositories::all(kickstart).filter_map(repositories::written_url);
    let packages = &kickstart.packages;
    let named = packages.install.iter().chain(&packages.environment);
    let clues = Clues {
        urls: written.chain(options.repositories.iter().map(|(_, url)| url.as_str())).collect(),
        software: named.map(|name| name.value.as_str()).collect(),
    };
    target::choose(options.distro.as_deref(), options.release.as_deref(), &clues)
}

fn make_for(
    target: Target,
    parsed: &Parsed,
    options: Options,
    problems: &mut Problems,
) -> Option<Plan> {
    let kickstart = &parsed.kickstart;
    let repositories = repositories::plan(kickstart, &target, &options.repositories, problems);
    let mut packages = packages::plan(kickstart, &target, problems);
    packages.keys.clone_from(&options.keys);
    let appended = boot::appended_arguments(kickstart, problems);
    let settings = settings::plan(kickstart, &target, &options, &packages, &appended, problems);
    let kickstart_sha256 = hex::encode(parsed.sources.sha256());
    let seed = options
        .epoch
        .seconds()
        .map(|epoch| Sha256::digest(format!("{kickstart_sha256} {epoch} {target}")).into());
    let layout = plan_storage(kickstart, &target, &options, seed, problems);
    packages.required =
        requirements::plan(kickstart, &target, &settings, layout.as_ref(), &options, problems);
    packages.optional = requirements::optional(kickstart, &target, problems);
    let boot = boot::plan(kickstart, &target, &settings, layout.as_ref(), appended, problems);
    let boot = Boot { pcr_key: options.pcr_key, ..boot };
    let scripts = scripts::plan(parsed, problems);
    let name = options.name;
    Some(Plan {
        name,
        kickstart_sha256,
        target,
        repositories,
        packages,
        layout: layout?,
        boot,
        settings,
        scripts,
        epoch: options.epoch,
    })
}

fn plan_storage(
    kickstart: &Kickstart,
    target: &Target,
    options: &Options,
    seed: Option<[u8; 32]>,
    problems: &mut Problems,
) -> Option<Layout> {
    let inputs = storage::Inputs {
        arch: target.arch,
        size: options.size,
        default_file_system: target.default_file_system(),
        default_group: target.default_volume_group().to_owned(),
        passphrase: options.passphrase.clone(),
        existing: options.existing.clone(),
        seed,
    };
    storage::plan(&kickstart.storage, &inputs, &mut problems.0)
}
