//! Builds the initrd with the image's own dracut. The initrd takes nothing from the build host.

use anyhow::{Result, ensure};

use super::initrd_cache::InitrdCache;
use crate::host::cache::Cache;
use crate::host::ui::{self, Stage};
use crate::host::{Cmd, Tree};
use crate::plan::Plan;
use crate::stages::rootfs::RootFs;

/// Debian's dracut leaves files in this folder. A tmpfs covers it, so that the image is the same whether or not the
/// initrd came from the cache.
const SCRATCH: &str = "/var/lib/dracut";
/// The zstd level for the initrd. dracut's default level, 15, takes several times as long.
const ZSTD_LEVEL: &str = "9";

pub(super) fn build(plan: &Plan, system: &RootFs, cache: &Cache, stage: &Stage) -> Result<()> {
    let (tree, kernel) = (&system.tree, &system.boot_files.kernel);
    let uses = plan.layout.uses();
    let tpm = plan.boot.pcr_key.is_some();
    // The modules are requested by name, so that dracut fails if it cannot include one. Otherwise the build would
    // succeed with an image that never finds its root file system.
    let modules =
        [(uses.lvm, "lvm"), (uses.luks, "crypt"), (tpm, "tpm2-tss"), (tpm, phase_module(tree)?)];
    let modules = modules.into_iter().filter(|(used, _)| *used);
    let file = format!("/boot/{}", kernel.initrd_name);
    let mut arguments = vec!["--force", "--no-hostonly", "--no-hostonly-cmdline", "--reproducible"];
    let compress = format!("--compress=zstd -{ZSTD_LEVEL} -q -T0");
    arguments.extend(tree.has_program("zstd").then_some(&*compress));
    arguments.extend(modules.flat_map(|(_, name)| ["--add", name]).chain([
        "--kver",
        &kernel.release,
        &file,
    ]));
    let arguments: Vec<String> = arguments.into_iter().map(Into::into).collect();

    warn_if_blind_to_tpm(plan, system);
    plan.epoch.clamp(tree.root())?;
    let initrds = InitrdCache { cache, tree, file: &file, arguments: &arguments };
    if initrds.restore()? {
        stage.step("taking the cached initrd");
        return Ok(());
    }
    stage.step(format!("running dracut for {}", kernel.release));
    initrds.make(|| {
        let mut failures = Failures::default();
        dracut(tree, &arguments).run_watching(|line| failures.read(line))?;
        failures.judge()
    })
}

/// What dracut has failed to copy. It exits with 0 all the same.
#[derive(Default)]
struct Failures {
    /// The messages of `dracut-install`, each indented and preceded by a newline.
    causes: String,
    lacks_file: bool,
    lacks_driver: bool,
}

impl Failures {
    fn read(&mut self, line: &str) {
        if line.starts_with("dracut-install: ") {
            self.causes += &format!("\n  | {line}");
        } else if line.contains("FAILED: ") && line.contains("dracut-install") {
            let is_for_drivers = line.contains(" -m ");
            self.lacks_driver |= is_for_drivers;
            self.lacks_file |= !is_for_drivers;
        }
    }

    /// Fails if the initrd lacks a file, and returns whether it is complete. Settings often name drivers that only some
    /// kernels have, so that is a warning, which each build repeats as the initrd is not cached.
    fn judge(&self) -> Result<bool> {
        let causes = &self.causes;
        ensure!(
            !self.lacks_file,
            "dracut could not copy a file; install it, or remove the setting or module that asks for it{causes}"
        );
        if self.lacks_driver {
            ui::warn(format!("the kernel lacks a driver that dracut's settings ask for{causes}"));
        }
        Ok(!self.lacks_driver)
    }
}

/// Warns if the kernel has no driver for a virtual machine's TPM.
fn warn_if_blind_to_tpm(plan: &Plan, system: &RootFs) {
    let (release, Some(module)) = (&system.boot_files.kernel.release, plan.target.arch.tpm_module)
    else {
        return;
    };
    let lists = ["dep", "builtin"]
        .map(|list| system.tree.read_text(format!("/usr/lib/modules/{release}/modules.{list}")));
    if !lists.iter().flatten().any(|list| list.contains(&format!("/{module}.ko"))) {
        ui::warn(format!(
            "kernel {release} lacks {module}, so it sees no TPM in a VM and cannot unlock a disk with one; \
             name no kernel in %packages to get one that has it"
        ));
    }
}

fn dracut(tree: &Tree, arguments: &[String]) -> Cmd {
    let mut sandbox = tree.sandbox();
    if tree.exists(SCRATCH) {
        sandbox = sandbox.tmpfs(SCRATCH);
    }
    // The sandbox does not let dracut make device nodes, and the kernel ignores extended attributes in an initrd.
    sandbox
        .command("dracut")
        // That folder is in memory, where another program that fills the host's disk cannot cut a copy short.
        .env("TMPDIR", "/tmp")
        .env("DRACUT_NO_MKNOD", "1")
        .env("DRACUT_NO_XATTR", "1")
        // When dracut packs the initrd with 3cpio, it takes the level from this variable and not from `--compress`.
        .env("compress_level_zstd", ZSTD_LEVEL)
        .args(arguments)
}

/// Returns the name of the dracut module that measures the boot phases into the TPM. Newer versions of dracut have
/// renamed it to match systemd's program.
fn phase_module(tree: &Tree) -> Result<&'static str> {
    let renamed = tree.find("/usr/lib/dracut/modules.d/*systemd-pcrextend")?;
    Ok(if renamed.is_empty() { "systemd-pcrphase" } else { "systemd-pcrextend" })
}
