//! Tries the sandbox as a build uses it. That bwrap is installed does not show that it may work.

use std::path::Path;

use anyhow::Result;

use crate::host::{Sandbox, Tree, find_program, namespace};

/// Installing packages takes these two capabilities, and others like them.
const TRIAL: &str = "touch /tmp/file && chown 1:1 /tmp/file && chroot / true";
const BWRAP_PROFILE: &str = "/etc/apparmor.d/bwrap-userns-restrict";
const RESTRICTION: &str = "/proc/sys/kernel/apparmor_restrict_unprivileged_userns";

/// Fails, with the cause, unless root's programs can work in the sandbox. A missing bwrap is reported elsewhere.
pub(crate) fn try_sandbox() -> Result<()> {
    let shell = Sandbox::with_programs_of(Path::new("/")).command("sh").args(["-c", TRIAL]);
    let tried =
        namespace::enter().and_then(|()| find_program("bwrap").map_or(Ok(()), |_| shell.run()));
    tried.map_err(|error| {
        let cause = apparmor_cause(&Tree::new("/")).map(|cause| format!("\n{cause}"));
        anyhow::anyhow!("the sandbox does not work here: {error:#}{}", cause.unwrap_or_default())
    })
}

/// Ubuntu's restrictions on the host at `root`, with the remedy, if it has any.
pub(super) fn apparmor_cause(root: &Tree) -> Option<String> {
    if root.exists(BWRAP_PROFILE) && !root.exists(BWRAP_PROFILE.replace(".d/", ".d/disable/")) {
        Some(format!(
            "AppArmor denies capabilities to all that bwrap starts, also for root. Lift that until the \
             next boot with `sudo apparmor_parser --remove {BWRAP_PROFILE}`."
        ))
    } else if root.read_text(RESTRICTION).is_ok_and(|value| value.trim() == "1") {
        Some(
            "AppArmor restricts the user namespaces of ordinary users. Use sudo, or lift that until the \
             next boot with `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`."
                .into(),
        )
    } else {
        None
    }
}
