//! Tests `ksbake check`.

mod files;
mod options;
mod plans;
mod pre;
mod public;
mod refusals;
mod support;
mod support_cases;
mod urls;

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::{Run, have, is_root, ksbake};

const DEBIAN: &[&str] = &["--distro=debian"];
const FEDORA: &[&str] = &["--distro=fedora", "--releasever=43"];

/// A disk layout for the cases that are about something else.
const DISK: &str = "part / --size=3000\n";

fn can_run_scripts() -> bool {
    have(&["bwrap", "parted"]) && is_root()
}

/// Checks `lines` and a plain disk layout as `test.ks`.
fn check(lines: &str, options: &[&str]) -> Run {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("test.ks"), format!("{lines}\n{DISK}")).unwrap();
    check_in(folder.path(), "test.ks", options)
}

fn check_in(folder: &Path, kickstart: &str, options: &[&str]) -> Run {
    ksbake(folder, ["check", kickstart].iter().chain(options))
}

#[track_caller]
fn json(run: &Run) -> Value {
    serde_json::from_str(&run.stdout).unwrap_or_else(|error| panic!("{error}: {run:?}"))
}

#[track_caller]
fn plan(lines: &str, options: &[&str]) -> Value {
    json(&check(lines, &[options, &["--json"]].concat()).exits(0))["plan"].take()
}

/// Returns the line and message of each error in a JSON report.
fn errors(report: &Value) -> Vec<(u64, &str)> {
    let all = report["diagnostics"].as_array().unwrap().iter();
    let errors = all.filter(|entry| entry["severity"] == "error");
    errors
        .map(|error| (error["line"].as_u64().unwrap(), error["message"].as_str().unwrap()))
        .collect()
}
