//! Builds the initrd with the image's own dracut. The initrd takes nothing from the build host.

use anyhow::Result;

use super::initrd_cache;
use crate::host::Tree;
use crate::host::cache::Cache;
use crate::host::ui::Stage;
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

    plan.epoch.clamp(tree.root())?;
    let key = initrd_cache::key(tree, &arguments)?;
    if let Some(initrd) = cache.file(initrd_cache::KIND, &key)? {
        stage.step("taking the cached initrd");
        return tree.write(&file, initrd, 0o600);
    }
    stage.step(format!("running dracut for {}", kernel.release));
    let mut sandbox = tree.sandbox();
    if tree.exists(SCRATCH) {
        sandbox = sandbox.tmpfs(SCRATCH);
    }
    // The sandbox does not let dracut make device nodes, and the kernel ignores extended attributes in an initrd.
    sandbox
        .command("dracut")
        .env("DRACUT_NO_MKNOD", "1")
        .env("DRACUT_NO_XATTR", "1")
        // When dracut packs the initrd with 3cpio, it takes the level from this variable and not from `--compress`.
        .env("compress_level_zstd", ZSTD_LEVEL)
        .args(arguments)
        .run()?;
    cache.store_file(initrd_cache::KIND, &key, &tree.read(&file)?)
}

/// Returns the name of the dracut module that measures the boot phases into the TPM. Newer versions of dracut have
/// renamed it to match systemd's program.
fn phase_module(tree: &Tree) -> Result<&'static str> {
    let renamed = tree.find("/usr/lib/dracut/modules.d/*systemd-pcrextend")?;
    Ok(if renamed.is_empty() { "systemd-pcrphase" } else { "systemd-pcrextend" })
}
