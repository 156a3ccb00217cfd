//! Tests the sandbox in the way that a build uses it, as bwrap can be installed and still not be allowed to work.

use anyhow::{Context, Result, anyhow};

use crate::host::{Sandbox, Tree, find_program, namespace};

/// A command that needs CAP_CHOWN and CAP_SYS_CHROOT, two of the capabilities that installing packages requires.
const PROBE: &str = "touch /tmp/file && chown 1:1 /tmp/file && chroot / true";
const BWRAP_PROFILE: &str = "/etc/apparmor.d/bwrap-userns-restrict";
const RESTRICTION: &str = "/proc/sys/kernel/apparmor_restrict_unprivileged_userns";

/// Checks that programs can work as root in the sandbox. A missing bwrap is not an error here, as it is reported
/// elsewhere.
pub(crate) fn try_sandbox() -> Result<()> {
    let shell = Sandbox::with_programs_of("/").command("sh").args(["-c", PROBE]);
    let tried =
        namespace::enter().and_then(|()| find_program("bwrap").map_or(Ok(()), |_| shell.run()));
    tried.map_err(with_apparmor_cause).context("the sandbox does not work here")
}

/// Appends the host's AppArmor restriction to the message of `error`, if the host has one.
pub(super) fn with_apparmor_cause(error: anyhow::Error) -> anyhow::Error {
    match apparmor_cause(&Tree::new("/")) {
        Some(cause) => anyhow!("{error:#}\n{cause}"),
        None => error,
    }
}

/// Describes the AppArmor restriction that Ubuntu imposes on the system at `root`, and how to lift it, if there is one.
fn apparmor_cause(root: &Tree) -> Option<String> {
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
