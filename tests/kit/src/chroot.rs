//! Runs a program in a plain chroot, such as mock gives to a build.

use std::path::Path;
use std::process::Command;

/// Returns a command whose arguments run in the folder `root`, with the host's programs. It exits
/// with 99 if they change a mount outside. `chroot.sh` names the variables that vary the chroot.
pub fn command(root: &Path) -> Command {
    let mut command = Command::new("bash");
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/src/chroot.sh")).arg(root);
    command
}
