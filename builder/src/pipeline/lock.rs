//! Makes a build's lock file, and checks a build against that of an earlier one.

use std::path::Path;

use anyhow::{Context, Result};

use crate::error::{OrBadInput, bad_input};
use crate::formats::lock::{Lock, Package, ToolVersions};
use crate::guest::boot_package;
use crate::host::files::read_text;
use crate::host::ui;
use crate::plan::Plan;
use crate::platform::{Arch, Target};

pub(super) fn new(
    plan: &Plan,
    files_sha256: Option<String>,
    packages: Vec<Package>,
    tools: ToolVersions,
) -> Lock {
    Lock {
        format: Lock::FORMAT,
        distro: plan.target.distro.into(),
        release: plan.target.release.clone(),
        source_date_epoch: plan.epoch.seconds(),
        kickstart_sha256: plan.kickstart_sha256.clone(),
        files_sha256,
        unsigned_repository: unsigned_repository(plan),
        tools,
        packages,
    }
}

fn unsigned_repository(plan: &Plan) -> Option<String> {
    let unsigned = plan.repositories.iter().find(|repository| repository.unsigned);
    unsigned.map(|repository| repository.name.clone())
}

/// Reads a lock file, without its `ksbake-boot`: a build always installs the one that this program carries.
pub(super) fn read(path: &Path) -> Result<Lock> {
    let mut lock = read_text(path, |line| line)
        .and_then(|text| Lock::parse(text.as_bytes()))
        .with_context(|| {
            format!("{} is not a usable lock file; name the NAME.lock of a build", path.display())
        })
        .or_bad_input()?;
    let own = lock.packages.extract_if(.., |package| package.name == boot_package::NAME).last();
    let version = boot_package::version();
    if own.is_none_or(|own| own.version.split('-').next() != Some(version)) {
        ui::note(format!(
            "the image gets ksbake-boot {version}, which the lock file's build did not have"
        ));
    }
    Ok(lock)
}

/// Refuses a lock file that is for another distribution, release or architecture, and prints a note if the kickstart
/// or its files have changed. It warns if only the earlier build accepted an unsigned repository.
pub(super) fn check_matches(lock: &Lock, plan: &Plan, files_sha256: Option<&str>) -> Result<()> {
    let Lock { distro, release, .. } = lock;
    if (&**distro, release) != (plan.target.distro, &plan.target.release) {
        return Err(bad_input!(
            "the lock file is for {distro} {release}, not {}; build without --lock",
            plan.target
        ));
    }
    // The packages tell the architecture, so the file has no field for it.
    let is_for = |arch: &&'static Arch| {
        let name = Target { arch, ..plan.target.clone() }.package_arch();
        lock.packages.iter().any(|package| package.arch == name)
    };
    if let Some(other) = Arch::ALL.into_iter().find(is_for).filter(|_| !is_for(&plan.target.arch)) {
        return Err(bad_input!(
            "the lock file is for {other}, not {}; give --arch {other}, or build without --lock",
            plan.target.arch
        ));
    } else if lock.kickstart_sha256 != plan.kickstart_sha256 {
        ui::note("the kickstart has changed since the lock file was written");
    }
    match (lock.files_sha256.as_deref(), files_sha256) {
        (Some(_), None) => ui::warn("the lock file's build had --files, and this one has not"),
        (then, now) if then != now => {
            ui::note("the folder of --files has changed since the lock file was written")
        }
        _ => {}
    }
    if let (Some(name), None) = (&lock.unsigned_repository, unsigned_repository(plan)) {
        ui::warn(format!(
            "the lock file's build took the repository {name:?} unsigned, but this build checks every \
             signature; name a repository with signed copies of the packages, or give --unsigned-repo"
        ));
    }
    Ok(())
}

/// Warns of each tool that had another version in the `earlier` build.
pub(super) fn compare_tools(earlier: &Lock, later: &Lock) {
    for (tool, now) in &later.tools {
        if let Some(then) = earlier.tools.get(tool).filter(|then| *then != now) {
            ui::warn(format!(
                "{tool} is {now}, and the lock file has {then}; the image may differ"
            ));
        }
    }
}
