//! Runs mmdebstrap, to install Debian's base system or to unpack a single package.

use std::path::Path;

use anyhow::{Context, Result};

use super::ahead::Ahead;
use super::archives::Archives;
use super::{ARCHIVES, Apt, BASE_STATUS, CONFIG, POLICY, STATUS, TARGET, config, sources};
use crate::host::cache::Cache;
use crate::host::files::read_input;
use crate::host::{Epoch, Sandbox, Tree};
use crate::platform::DEBIAN_KEYS;
use crate::stages::rootfs::packages::Access;

impl Apt<'_> {
    /// Installs the essential packages and apt.
    pub(super) fn bootstrap(
        &self,
        tree: &Tree,
        archives: &Archives,
        ahead: Option<&Ahead>,
    ) -> Result<()> {
        let sandbox = mmdebstrap_sandbox(&self.access, tree.root())
            .with_emulator(tree.emulator())
            .bind(archives.path(), format!("{TARGET}{ARCHIVES}"));
        // dpkg and the packages' scripts find our stand-ins and the host's utilities below /run in the tree.
        let sandbox = self.access.grant(sandbox, "/").tmpfs(format!("{TARGET}/run"));
        let (mut sandbox, mut path) = (self.access.grant(sandbox, TARGET), Access::search_path());
        if let Some(ahead) = ahead {
            (sandbox, path) = (ahead.grant(ahead.grant(sandbox, ""), TARGET), Ahead::search_path());
        }
        let mmdebstrap = sandbox.command("mmdebstrap").env("PATH", path).arg("--skip=cleanup/run");
        // mmdebstrap would copy these files from the host if they were missing.
        for (file, text) in [("/etc/hostname", "localhost\n"), ("/etc/resolv.conf", "")] {
            if !tree.exists(file) {
                tree.write(file, text, 0o644)?;
            }
        }
        let path_rules = config::dpkg(&self.plan.packages);
        let source = source_argument(&self.access, self.sources.for_bootstrap())?;
        mmdebstrap
            .args(["--verbose", "--mode=root", "--format=directory", "--variant=apt"])
            .arg("--skip=check/empty,check/canmount,check/qemu,chroot/mount,essential/unlink,cleanup/apt")
            .arg(format!("--architectures={}", self.plan.target.arch.debian_name))
            .arg(format!("--aptopt=#include \"{CONFIG}\""))
            .args(path_rules.lines().map(|rule| format!("--dpkgopt={rule}"))).arg("--dpkgopt=force-unsafe-io")
            .args([&self.plan.target.release, TARGET])
            .arg(source)
            .run()
            .context("cannot install the base system")?;

        for pattern in
            ["/etc/apt/sources.list", "/etc/apt/sources.list.d/0000*", "/etc/*/*.d/99mmdebstrap"]
        {
            tree.remove_matching(pattern)?;
        }
        if !path_rules.is_empty() {
            tree.write("/etc/dpkg/dpkg.cfg.d/kickstart", path_rules, 0o644)?;
        }
        tree.write(POLICY, include_str!("../../files/policy-rc.d.sh"), 0o755)?;
        tree.write(BASE_STATUS, tree.read(STATUS)?, 0o644)
    }
}

/// Returns the argument that tells mmdebstrap where packages come from. Without `sources`, mmdebstrap uses its default
/// mirror, and the argument names the archive's keys instead. mmdebstrap would otherwise look for them in the host's
/// `/etc/apt`, which the sandbox hides.
fn source_argument(access: &Access, sources: Option<String>) -> Result<String> {
    if let Some(text) = sources {
        return access.add_file("base.sources", text);
    }
    access.add_file("trusted/debian.gpg", read_input(DEBIAN_KEYS.as_ref())?)?;
    Ok(format!("--keyring={}", Access::path("trusted")))
}

/// Returns a sandbox that has the host's programs and network, with `target` mounted at `/target`.
fn mmdebstrap_sandbox(access: &Access, target: &Path) -> Sandbox {
    let sandbox =
        access.online(Sandbox::with_programs_of("/")).bind(target, TARGET).tmpfs("/target/dev");
    ["null", "zero", "random", "urandom"].iter().fold(sandbox, |sandbox, device| {
        sandbox.bind_devices(format!("/dev/{device}"), format!("/target/dev/{device}"))
    })
}

/// Unpacks a `package` of Debian testing into `folder`. The archive's signature is checked, and none of the package's
/// scripts are run.
pub(in crate::stages::rootfs::packages) fn unpack(
    package: &str,
    folder: &Path,
    cache: &Cache,
) -> Result<()> {
    let work = cache.work_folder()?;
    let mut access = Access::new(work.path().to_owned(), &[], Epoch::default())?;
    config::add_apt_conf(None, &mut access)?;
    let source = source_argument(&access, sources::of_host("testing"))?;
    access
        .grant(mmdebstrap_sandbox(&access, folder), "/")
        .command("mmdebstrap")
        .args(["--mode=root", "--format=directory", "--variant=extract"])
        .arg("--skip=check/empty,check/canmount,chroot/mount")
        .arg(format!("--aptopt=#include \"{CONFIG}\""))
        .args([&format!("--include={package}"), "testing", TARGET])
        .arg(source)
        .run()
}
