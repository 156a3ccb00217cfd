//! Lets an ordinary user own an image's files, by becoming root in a user namespace with their subordinate ids.

use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result, bail};

use super::{Cmd, find_program};

const UNSHARE: [&str; 3] = ["--user", "--map-auto", "--map-root-user"];

/// Whether we are root on the host, and not just in a user namespace. Loop mounts and security labels need that.
pub(crate) fn is_real_root() -> bool {
    let map = std::fs::read_to_string("/proc/self/uid_map");
    rustix::process::geteuid().is_root()
        && map.ok().is_none_or(|map| map.split_whitespace().eq(["0", "0", "4294967295"]))
}

/// Explains why this user cannot become root in a user namespace, and how to fix that. Returns `None` if they can.
fn namespace_problem() -> Option<String> {
    if rustix::process::geteuid().is_root() {
        None
    } else if find_program("newuidmap").is_none() {
        Some("newuidmap is missing; install uidmap (Debian) or shadow-utils (Fedora)".into())
    } else {
        let error = Cmd::new("unshare").args(UNSHARE).args(["--mount", "true"]).run().err()?;
        Some(format!(
            "this user gets no user namespace with subordinate ids; it takes util-linux 2.38, and a range from \
             `sudo usermod --add-subuids 100000-165535 --add-subgids 100000-165535 $USER`: {error:#}"
        ))
    }
}

/// Re-executes this command as root of a user namespace. If the user is root already, it just returns.
pub(crate) fn become_root() -> Result<()> {
    super::chroot::require_root()?;
    if rustix::process::geteuid().is_root() {
        return Ok(());
    } else if let Some(problem) = namespace_problem() {
        bail!("run this with sudo, or mend the cause: {problem}");
    }
    let error = Command::new("unshare")
        .args(UNSHARE)
        .arg(std::env::current_exe()?)
        .args(std::env::args_os().skip(1))
        .exec();
    Err(error).context("cannot run unshare")
}
