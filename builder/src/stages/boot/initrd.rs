//! The initrd, by the image's own dracut. It takes nothing from the build host.

use anyhow::Result;

use super::initrd_cache;
use crate::host::Tree;
use crate::host::cache::Cache;
use crate::host::ui::Stage;
use crate::plan::Plan;
use crate::stages::rootfs::RootFs;

/// Debian's dracut leaves files here, which a build with a cached initrd would lack.
const SCRATCH: &str = "/var/lib/dracut";
/// dracut's default level, 15, takes several times as long.
const ZSTD_LEVEL: &str = "9";

pub(super) fn build(plan: &Plan, system: &RootFs, cache: &Cache, stage: &Stage) -> Result<()> {
    let (tree, kernel) = (&system.tree, &system.boot_files.kernel);
    let uses = plan.layout.uses();
    // Named, a module that dracut cannot include is an error, not an image that never finds its root.
    let tpm = plan.boot.pcr_key.is_some();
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
    // The sandbox lets it make no device nodes, and the kernel keeps no attributes from an initrd.
    sandbox
        .command("dracut")
        .env("DRACUT_NO_MKNOD", "1")
        .env("DRACUT_NO_XATTR", "1")
        // A dracut that packs with 3cpio takes the level from here, and not from `--compress`.
        .env("compress_level_zstd", ZSTD_LEVEL)
        .args(arguments)
        .run()?;
    cache.store_file(initrd_cache::KIND, &key, &tree.read(&file)?)
}

/// The dracut module that measures the phases of the boot. dracut renamed it after systemd's program.
fn phase_module(tree: &Tree) -> Result<&'static str> {
    let renamed = tree.find("/usr/lib/dracut/modules.d/*systemd-pcrextend")?;
    Ok(if renamed.is_empty() { "systemd-pcrphase" } else { "systemd-pcrextend" })
}
