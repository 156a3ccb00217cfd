//! Builds the initrd with the image's own dracut. The initrd takes nothing from the build host.

use anyhow::{Result, ensure};

use super::initrd_cache::InitrdCache;
use crate::host::cache::Cache;
use crate::host::ui::{self, Stage};
use crate::host::{Cmd, Sandbox, Tree, kernel, utilities};
use crate::plan::Plan;
use crate::stages::rootfs::RootFs;

/// Debian's dracut leaves files in this folder. A tmpfs covers it, so that the image is the same whether or not the
/// initrd came from the cache.
const SCRATCH: &str = "/var/lib/dracut";
/// Where an emulated dracut finds the host's utilities.
const UTILITIES: &str = "/run/ksbake-utilities";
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
        if tree.emulator().is_none()
            || !run_with_host_utilities(tree, &arguments, &file, cache, &mut failures)?
        {
            failures = Failures::default();
            dracut(tree, tree.sandbox(), &arguments).run_watching(|line| failures.read(line))?;
        }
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

fn dracut(tree: &Tree, mut sandbox: Sandbox, arguments: &[String]) -> Cmd {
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

/// Runs an emulated dracut with the host's utilities, which nearly halves its time. Returns true if that made the
/// initrd `file`, and the initrd holds none of those utilities. It could hold one, as a dracut module may copy any
/// program that it finds in the search path.
fn run_with_host_utilities(
    tree: &Tree,
    arguments: &[String],
    file: &str,
    cache: &Cache,
    failures: &mut Failures,
) -> Result<bool> {
    // A dracut without NPATH copies programs from the same search path that it runs them from. 3cpio compresses an
    // initrd in parts, so the search below could not look inside it.
    if !tree.read_text("/usr/bin/dracut")?.contains("NPATH") || tree.has_program("3cpio") {
        return Ok(false);
    }
    // What a compressor writes depends on its version, so a reproducible build keeps the image's.
    let compressor = if tree.epoch().is_set() { "" } else { "zstd" };
    let folder = cache.work_folder()?;
    let copies = folder.path().join("utilities");
    utilities::export(&format!("{} cp {compressor}", utilities::COMMON), &copies, UTILITIES)?;
    let ended = dracut(tree, tree.sandbox().bind_read_only(&copies, UTILITIES), arguments)
        // dracut appends its own folders to this variable, and makes that its PATH.
        .env("NPATH", format!("{UTILITIES}/bin"))
        .env("DRACUT_INSTALL_PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .status(|line| failures.read(line))?;
    // Each of the host's utilities holds the path of its loader, which starts with UTILITIES. An initrd that is not
    // compressed as a whole cannot be searched for that path, and so counts as unclean.
    let archive = tree.read(file).and_then(|initrd| kernel::decompress(&initrd)).ok().flatten();
    let is_clean = archive.is_some_and(|archive| {
        !archive.windows(UTILITIES.len()).any(|bytes| bytes == UTILITIES.as_bytes())
    });
    let is_made = ended.status.success() && is_clean && !failures.lacks_file;
    if !is_made {
        ui::note(
            "dracut runs again with the image's own utilities, as the host's gave no initrd that is free of them",
        );
    }
    Ok(is_made)
}

/// Returns the name of the dracut module that measures the boot phases into the TPM. Newer versions of dracut have
/// renamed it to match systemd's program.
fn phase_module(tree: &Tree) -> Result<&'static str> {
    let renamed = tree.find("/usr/lib/dracut/modules.d/*systemd-pcrextend")?;
    Ok(if renamed.is_empty() { "systemd-pcrphase" } else { "systemd-pcrextend" })
}
