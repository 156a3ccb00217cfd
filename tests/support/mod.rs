//! Runs ksbake for the quick tests and the image tests.

use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;

pub(crate) use ksbake_test_kit::*;

/// Returns a command that runs ksbake in `folder`, and keeps its keys there too.
pub(crate) fn ksbake_command(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ksbake"));
    command.current_dir(folder).env("XDG_DATA_HOME", folder.join("data"));
    command
}

pub(crate) fn ksbake(folder: &Path, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run {
    Run::of(ksbake_command(folder).args(arguments))
}

/// Returns the path of one of the public kickstarts that are kept beside the repository. If it is
/// missing, the test is reported as skipped.
pub(crate) fn public_kickstart(name: &str) -> Option<String> {
    let path = format!("{}/../../shared/kickstarts/{name}", env!("CARGO_MANIFEST_DIR"));
    let found = Path::new(&path).exists();
    if !found {
        skipped(&format!("{name} is not in ../shared/kickstarts"));
    }
    found.then_some(path)
}
