//! Runs outside programs and checks their output, and reports when a test cannot run.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The exit code and output of a finished program.
#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output =
            command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.streams());
        self
    }

    /// Asserts that standard output, where results go, holds `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no {text:?} on standard output{}", self.streams());
        self
    }

    /// Asserts that standard error, where progress and diagnostics go, holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} on standard error{}", self.streams());
        self
    }

    /// Asserts that neither stream holds `text`.
    #[track_caller]
    pub fn never_says(self, text: &str) -> Self {
        let is_found = self.stdout.contains(text) || self.stderr.contains(text);
        assert!(!is_found, "found {text:?}{}", self.streams());
        self
    }

    /// Formats both streams, each under a heading, for the message of a failed assertion.
    fn streams(&self) -> String {
        format!("\n--- standard output\n{}\n--- standard error\n{}", self.stdout, self.stderr)
    }
}

/// Runs an outside program in `folder`.
pub fn tool(
    folder: &Path,
    program: &str,
    arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
) -> Run {
    Run::of(Command::new(program).current_dir(folder).env("LC_ALL", "C.UTF-8").args(arguments))
}

/// Whether the host has all of `needs`, which are programs in `PATH` or absolute paths. If it does
/// not, the test is reported as skipped, or fails under CI.
pub fn have(needs: &[&str]) -> bool {
    let path: Vec<PathBuf> =
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect();
    let missing: Vec<_> =
        needs.iter().filter(|need| !path.iter().any(|folder| folder.join(need).exists())).collect();
    can_run(
        missing.is_empty(),
        &format!("{missing:?} not found; ci/setup installs what the tests need"),
    )
}

/// Returns `condition`. If it is false, the test is reported as skipped for `reason`, or fails
/// under CI.
pub fn can_run(condition: bool, reason: &str) -> bool {
    if !condition {
        assert!(std::env::var_os("CI").is_none(), "{reason}");
        skipped(reason);
    }
    condition
}

/// Reports that the running test is skipped, and why. `ci/run-test` names a file that collects the reasons.
pub fn skipped(reason: &str) {
    let test = std::thread::current().name().unwrap_or("test").to_owned();
    // The test harness captures eprintln!, but not a direct write.
    let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {reason}");
    if let Some(path) = std::env::var_os("KSBAKE_TEST_SKIPS") {
        let written =
            File::options().append(true).open(path).and_then(|mut file| writeln!(file, "{reason}"));
        written.expect("the file of skipped tests can be written");
    }
}

/// Runs a bash script that must succeed in `folder`, and returns its standard output.
#[track_caller]
pub fn shell(folder: &Path, script: &str) -> String {
    tool(folder, "bash", ["-euo", "pipefail", "-c", script]).exits(0).stdout
}

/// Like [`can_run`], for a test that needs root to mount file systems or change owners.
pub fn is_root() -> bool {
    can_run(rustix::process::geteuid().is_root(), "this test needs root")
}
