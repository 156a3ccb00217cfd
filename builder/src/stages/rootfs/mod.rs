//! The root tree stage, which installs the packages, applies the settings and runs the scripts.

mod boot_files;
mod drivers;
mod identity;
mod kernel_args;
mod labels;
mod modules;
mod oscap;
mod overrides;
mod packages;
mod private_keys;
mod scripts;
mod secrets;
mod selinux;
mod settings;
mod up_to_date;

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use ksbake_signing::Certificate;

pub(crate) use self::boot_files::BootFiles;
use self::boot_files::Kernel;
pub(crate) use self::labels::Labels;
pub(crate) use self::overrides::Setting;
use self::overrides::Snapshot;
use self::packages::{Key, Manager, TreeCache, View};
use self::scripts::Image;
pub(crate) use self::scripts::{OwnFiles, ScriptRunner, ScriptSettings, Withheld};
use self::secrets::Secrets;
use crate::formats::lock::{Lock, Package, ToolVersions};
use crate::host::cache::Cache;
use crate::host::ui::{self, StageTimes};
use crate::host::{Emulator, Tree};
use crate::plan::storage::Layout;
use crate::plan::{Plan, ScriptKind};

/// The folders and other resources on the build host that this stage uses.
pub(crate) struct Host<'a> {
    pub(crate) cache: &'a Cache,
    pub(crate) work: &'a Path,
    pub(crate) tools: Option<&'a Path>,
    pub(crate) times: &'a StageTimes,
    pub(crate) lock: Option<&'a Lock>,
    pub(crate) emulator: Option<&'a Emulator>,
}

/// A fully installed and configured system, which the boot stage has yet to make bootable.
pub(crate) struct RootFs {
    pub(crate) tree: Tree,
    pub(crate) boot_files: BootFiles,
    /// The disk layout: that of the plan, with the partition names, types and flags that a script set.
    pub(crate) layout: Layout,
    /// The kernel arguments: those of the plan, plus any that a script set.
    pub(crate) kernel_args: Vec<String>,
    pub(crate) packages: Vec<Package>,
    pub(crate) tool_versions: ToolVersions,
    /// The results of the OpenSCAP add-on, if the plan has it.
    pub(crate) scan: Option<oscap::Scan>,
    /// The secrets that a first boot must make, in the form that it reads.
    pub(crate) secrets: String,
    /// The volumes that a first boot grows, in the form that it reads.
    pub(crate) growth: String,
    /// The certificate of the kernel modules that the build has signed, if there are any.
    pub(crate) module_certificate: Option<Certificate>,
    /// The settings that a script or OpenSCAP may have overridden.
    pub(crate) overridden: BTreeSet<Setting>,
    pub(crate) has_cloud_init: bool,
    view: View,
}

pub(crate) fn build(plan: &Plan, host: &Host, scripts: &mut ScriptRunner) -> Result<RootFs> {
    let geometry = scripts.show_layout(&plan.layout)?;
    let tree =
        Tree::new(host.work.join("root")).with_epoch(plan.epoch).with_emulator(host.emulator);
    tree.make_dir("/")?;
    let manager = packages::manager(plan, host)?;
    let image = Image { tree: &tree, access: &manager.script_access() };
    let empty = Snapshot::of(&tree)?;
    scripts.run_all(&plan.scripts, &[ScriptKind::PreInstall], Some(&image))?;
    let mut overridden = empty.changed(&tree)?;
    let view = install(plan, host, &*manager, &tree)?;
    configure(plan, host, &*manager, &tree)?;
    let before = manager.inventory(&tree)?;
    let secrets = Secrets::before_scripts(&tree)?;
    let awaited_units = settings::AwaitedUnits::of(plan, &tree);

    let kernel = Kernel::install(&tree, plan.target.family)?;
    let initial = kernel_args::initial(plan, &tree, &kernel)?;
    let published = kernel_args::publish(plan, &tree, &kernel, &initial)?;
    let configured = Snapshot::of(&tree)?;
    let scan =
        plan.settings.oscap.as_ref().map(|addon| oscap::run(addon, scripts, &image)).transpose()?;
    scripts.run_all(&plan.scripts, &[ScriptKind::Post, ScriptKind::PostNochroot], Some(&image))?;
    overridden.extend(configured.changed(&tree)?);
    identity::remove_iscsi_name(&tree)?;
    let removed = secrets.remove(&tree, plan.target.family)?;
    awaited_units.apply(plan, &tree)?;
    let kernel_args = kernel_args::collect(plan, &tree, &published)?;
    let mut packages = Package::merge(before, manager.inventory(&tree)?);
    if let Some(lock) = host.lock {
        lock.check_packages_match(&packages)?;
    }

    let boot_files = BootFiles::find(&tree, &plan.target)?;
    kernel_args::publish(plan, &tree, &boot_files.kernel, &kernel_args)?;
    modules::build_akmods(&boot_files.kernel, scripts, &image)?;
    let module_certificate = modules::sign(&tree).context("cannot sign the kernel modules")?;
    let stage = host.times.start("ksbake-boot");
    packages::add_boot_package(plan, &*manager, &tree, &stage, &mut packages)?;
    drop(stage);
    manager.finish(&tree)?;
    up_to_date::make(&tree)?;
    identity::remove(&tree)?;
    removed.report(&tree)?;
    make_mount_points(plan, &tree)?;

    // A partition table that a script has damaged is treated as if the script had removed it.
    let table = scripts.partition_table().unwrap_or_default();
    let (layout, remarks) = plan.layout.with_script_changes(&geometry, table.as_ref());
    remarks.into_iter().for_each(ui::warn);
    let tool_versions = packages::tool_versions(&*manager);
    let (secrets, growth) = (removed.list, plan.layout.growth(&geometry));
    Ok(RootFs {
        has_cloud_init: tree.exists("/usr/bin/cloud-init"),
        overridden,
        tree,
        boot_files,
        layout,
        kernel_args,
        packages,
        tool_versions,
        scan,
        secrets,
        growth,
        module_certificate,
        view,
    })
}

fn install(plan: &Plan, host: &Host, manager: &dyn Manager, tree: &Tree) -> Result<View> {
    let stage = host.times.start("packages");
    manager.prepare(&stage)?;
    // A `%pre-install` script can affect the installation in ways that no cache key covers, so the cache is not used.
    if plan.scripts.iter().any(|script| script.kind == ScriptKind::PreInstall) {
        return manager.install(tree, &stage).map(|()| View::default());
    }
    let is_exact = host.lock.is_some() || plan.epoch.is_set();
    let key = Key::new(plan, manager)?;
    TreeCache { key, manager, cache: host.cache, is_exact, stage: &stage }.install(tree)
}

fn configure(plan: &Plan, host: &Host, manager: &dyn Manager, tree: &Tree) -> Result<()> {
    let stage = host.times.start("settings");
    stage.step("applying the kickstart's settings");
    manager.configure(tree)?;
    identity::remove_host_keys(tree)?;
    make_mount_points(plan, tree)?;
    tree.write("/etc/fstab", plan.layout.fstab(), 0o644)?;
    if plan.layout.uses().luks {
        tree.write("/etc/crypttab", plan.layout.crypttab(), 0o600)?;
    }
    drivers::choose(plan, tree)?;
    settings::apply(plan, tree, host.cache)
}

/// Makes the mount points, and also the `lost+found` of each ext volume, so that it gets its SELinux label like any
/// other folder.
fn make_mount_points(plan: &Plan, tree: &Tree) -> Result<()> {
    for mount in plan.layout.mounts() {
        let Some(path) = mount.path else { continue };
        tree.make_dir(&path)?;
        if mount.file_system.is_ext() {
            let folder = format!("{path}/lost+found");
            tree.make_dir(&folder)?;
            fs_err::set_permissions(tree.resolve(folder)?, PermissionsExt::from_mode(0o700))?;
        }
    }
    plan.layout.tmpfs.iter().try_for_each(|(path, _)| tree.make_dir(path))
}

impl RootFs {
    /// Removes the tree, and returns its packages. Whatever cannot be removed now is removed with the work folder.
    pub(crate) fn discard(self) -> Vec<Package> {
        drop(self.view);
        let _ = std::fs::remove_dir_all(self.tree.root());
        self.packages
    }

    /// Sets the SELinux labels, and returns those that the host refuses, which mkfs must set instead. This must be the
    /// last change to the tree, so that every file has its label.
    pub(crate) fn label(&self, times: &StageTimes) -> Result<Labels> {
        let Some(file_contexts) = selinux::file_contexts(&self.tree)? else {
            return Ok(Labels::default());
        };
        selinux::label(&self.tree, &file_contexts, &times.start("labels"))
    }
}
