//! The initrd, by the image's own dracut. It is generic, as the machine that will boot it is unknown.

use anyhow::Result;

use super::initrd_cache;
use crate::cache::Cache;
use crate::host::{Sandbox, epoch};
use crate::plan::Plan;
use crate::rootfs::{RootFs, Tree};
use crate::ui::Stage;

/// Debian's dracut leaves files here, which a build with a cached initrd would lack.
const SCRATCH: &str = "/var/lib/dracut";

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
    arguments.extend(tree.has_program("zstd").then_some("--compress=zstd -9 -q -T0"));
    arguments.extend(modules.flat_map(|(_, name)| ["--add", name]).chain([
        "--kver",
        &kernel.release,
        &file,
    ]));
    let arguments: Vec<String> = arguments.into_iter().map(Into::into).collect();

    epoch::clamp(tree.root())?;
    let key = initrd_cache::key(tree, &arguments)?;
    if let Some(initrd) = initrd_cache::find(cache, &key)? {
        stage.step("taking the cached initrd");
        return tree.write(&file, initrd, 0o600);
    }
    stage.step(format!("running dracut for {}", kernel.release));
    let mut sandbox = Sandbox::in_tree(tree.root());
    if tree.exists(SCRATCH) {
        sandbox = sandbox.tmpfs(SCRATCH);
    }
    // The sandbox lets it make no device nodes, and the kernel keeps no attributes from an initrd.
    sandbox
        .command("dracut")
        .env("DRACUT_NO_MKNOD", "1")
        .env("DRACUT_NO_XATTR", "1")
        .args(arguments)
        .run()?;
    initrd_cache::store(cache, &key, &tree.read(&file)?)
}

/// The dracut module that measures the phases of the boot. dracut renamed it after systemd's program.
fn phase_module(tree: &Tree) -> Result<&'static str> {
    let renamed = tree.find("/usr/lib/dracut/modules.d/*systemd-pcrextend")?;
    Ok(if renamed.is_empty() { "systemd-pcrphase" } else { "systemd-pcrextend" })
}
