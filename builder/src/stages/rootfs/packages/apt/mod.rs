//! Installs Debian's packages. mmdebstrap installs the essential ones and apt, and that apt then installs the rest.
//! After mmdebstrap, only the steps that download have network access or can write to the package cache.

mod ahead;
mod archives;
mod bootstrap;
mod config;
mod inventory;
mod locked;
mod on_host;
mod rehearsal;
mod selection;
mod sources;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use self::ahead::Ahead;
use self::archives::Archives;
pub(super) use self::bootstrap::unpack;
use self::sources::Sources;
use super::{Access, Manager, TARGET};
use crate::formats::lock::Package;
use crate::host::cache::{self, Cache};
use crate::host::ui::{self, Stage};
use crate::host::{Cmd, Sandbox, Tree, in_parallel};
use crate::plan::Plan;

const ARCHIVES: &str = "/var/cache/apt/archives";
const STATUS: &str = "/var/lib/dpkg/status";
/// A copy of dpkg's status file, made when only the base system was installed.
const BASE_STATUS: &str = "/var/cache/apt/base-status";
const POLICY: &str = "/usr/sbin/policy-rc.d";
const PYTHON: &str = "python3";
/// The path of the build's apt.conf in a sandbox.
const CONFIG: &str = "/run/ksbake/apt.conf";
const VARIABLES: [(&str, &str); 2] =
    [("APT_CONFIG", CONFIG), ("DEBIAN_FRONTEND", "noninteractive")];

pub(super) struct Apt<'a> {
    plan: &'a Plan,
    cache: Cache,
    access: Access,
    sources: Sources,
    mmdebstrap_version: String,
    /// The packages of a lock file, and the folder of the local repository that holds exactly those packages.
    locked: Option<(&'a [Package], PathBuf)>,
}

impl<'a> Apt<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        cache: &Cache,
        folder: &Path,
        locked: Option<&'a [Package]>,
    ) -> Result<Self> {
        let mut access = Access::new(folder.join("access"), &VARIABLES, plan.epoch)?;
        let (version, mut sources) = in_parallel(
            || Cmd::new("mmdebstrap").arg("--version").output(),
            || Sources::new(plan, &mut access),
        )?;
        let mmdebstrap_version = version.trim_start_matches("mmdebstrap").to_owned();
        let locked = locked.map(|packages| (packages, folder.join("locked")));
        if let Some((_, repository)) = &locked {
            fs_err::create_dir(repository)?;
            sources.locked = Some(access.mount_repository(repository, "locked"));
        }
        access.add_stand_in("setpriv", include_str!("../../files/no-mandb.sh"))?;
        access.add_stand_in("depmod", include_str!("../../files/early-depmod.sh"))?;
        if plan.target.arch.is_foreign() {
            access.add_host_utilities()?;
        }
        config::add_apt_conf(Some(plan), &mut access)?;
        Ok(Self { plan, cache: cache.clone(), access, sources, mmdebstrap_version, locked })
    }

    fn archives(&self) -> Result<Archives> {
        Archives::open(&self.cache, &self.sources.identity())
    }

    /// Returns the sandbox in which apt works on `tree`. It is the image's own apt, unless that would be emulated.
    fn sandbox(&self, tree: &Tree) -> Result<Sandbox> {
        match tree.emulator() {
            Some(_) => on_host::sandbox(&self.access, tree),
            None => Ok(self.access.grant(tree.sandbox(), "/")),
        }
    }

    fn apt_get(&self, sandbox: &Sandbox) -> Cmd {
        let arch = self.plan.target.arch;
        let options = arch.is_foreign().then(|| on_host::apt_options(arch));
        self.access.command(sandbox, "apt-get").args(options.unwrap_or_default())
    }

    /// Returns the package arguments for `apt-get install`. It also adds to `archives` the packages in the tree's
    /// indexes that other builds have already downloaded.
    fn select(&self, tree: &Tree, archives: &Archives) -> Result<Vec<String>> {
        let lists = tree.find("/var/lib/apt/lists/*Packages")?;
        let lists = lists.iter().map(|list| tree.read_text(list)).collect::<Result<Vec<_>>>()?;
        archives.link_listed_in(&lists)?;
        let mut selected = selection::select(&self.plan.packages, &lists)?;
        selected.retain(|name| name != PYTHON || !self.lock_lacks_python());
        Ok(selected)
    }

    /// A lock file can be from before images needed Python.
    fn lock_lacks_python(&self) -> bool {
        self.locked
            .as_ref()
            .is_some_and(|(all, _)| all.iter().all(|package| package.name != PYTHON))
    }

    fn download(&self, tree: &Tree, archives: &Archives, packages: &[String]) -> Result<()> {
        let online = self.access.online(self.sandbox(tree)?).bind(archives.path(), ARCHIVES);
        let apt = self.apt_get_install(&online, packages);
        let fetched = apt.arg("--download-only").run().context("cannot fetch the packages");
        fetched.and(archives.record())
    }

    fn install_downloaded(
        &self,
        tree: &Tree,
        archives: &Archives,
        ahead: Option<&Ahead>,
        packages: &[String],
        stage: &Stage,
    ) -> Result<()> {
        stage.step("installing packages");
        let (mut done, mut total) = (0, 1);
        let mut sandbox = self.sandbox(tree)?.bind_read_only(archives.path(), ARCHIVES);
        if tree.emulator().is_some() {
            sandbox = sandbox.bind_read_only(archives.path(), format!("{TARGET}{ARCHIVES}"));
        }
        let mut path = Access::search_path();
        if let Some(ahead) = ahead {
            (sandbox, path) = (ahead.grant(sandbox, ""), Ahead::search_path());
        }
        let early = format!("DPkg::Options::=--post-invoke={} --early", Access::path("bin/depmod"));
        self.apt_get_install(&sandbox, packages)
            .args(["-o", "DPkg::Options::=--force-unsafe-io", "-o", &early])
            .args(["-o", &format!("DPkg::Path={path}")])
            .run_watching(|line| {
                if let Some((before, _)) = line.split_once(" newly installed") {
                    total = 2 * before.split(' ').flat_map(str::parse::<u64>).sum::<u64>();
                } else if line.starts_with("Unpacking ") || line.starts_with("Setting up ") {
                    done += 1;
                    stage.progress(done, total);
                }
            })
            .context("cannot install the packages")
    }

    fn apt_get_install(&self, sandbox: &Sandbox, packages: &[String]) -> Cmd {
        // dist-upgrade would work too, but apt then scans its whole index once for each package that is named.
        let recommends =
            format!("APT::Install-Recommends={}", self.plan.packages.weak_dependencies);
        self.apt_get(sandbox)
            .args(["install", "--yes", "-o", "Debug::NoLocking=true", "-o", &recommends])
            .args(packages)
            .arg(selection::other_upgrades(packages))
    }
}

impl Manager for Apt<'_> {
    fn tool(&self) -> (&'static str, &str) {
        ("mmdebstrap", &self.mmdebstrap_version)
    }

    fn cache_key(&self) -> serde_json::Value {
        let locked = self.locked.as_ref().map(|(packages, _)| packages);
        serde_json::json!({"sources": self.sources.identity(), "locked": locked})
    }

    fn prepare(&self, stage: &Stage) -> Result<()> {
        let Some((packages, folder)) = &self.locked else { return Ok(()) };
        stage.step("gathering the locked packages");
        self.make_locked_repository(packages, folder, stage)
    }

    fn inventory(&self, tree: &Tree) -> Result<Vec<Package>> {
        let mut packages = inventory::read(tree)?;
        if let Some((locked, _)) = &self.locked {
            locked::restore_entries(&mut packages, locked);
        }
        Ok(packages)
    }

    fn install(&self, tree: &Tree, stage: &Stage) -> Result<()> {
        let archives = self.archives()?;
        stage.step("installing the base system");
        // Under an emulator, starting the stand-in would take longer than it saves.
        let ahead = tree.emulator().is_none().then(|| Ahead::start(&self.cache, &archives));
        let ahead = ahead.transpose()?.flatten();
        self.bootstrap(tree, &archives, ahead.as_ref()).and(archives.record())?;

        stage.step("choosing packages");
        self.refresh(tree)?;
        let packages = self.select(tree, &archives)?;
        stage.step("downloading packages");
        self.download(tree, &archives, &packages)?;
        self.install_downloaded(tree, &archives, ahead.as_ref(), &packages, stage)?;
        Ahead::record(tree, &archives)
    }

    fn extend(&self, tree: &Tree, stage: &Stage) -> Result<bool> {
        let archives = self.archives()?;
        let packages = self.select(tree, &archives)?;
        stage.step("downloading what the cached installation lacks");
        let (expected, ()) = in_parallel(
            || self.rehearse(tree, &packages),
            || self.download(tree, &archives, &packages),
        )?;
        let installed = || tree.read_text(STATUS).map(|status| rehearsal::installed(&status));
        let before = installed()?;
        let Some(expected) =
            expected.filter(|all| before.keys().all(|name| all.contains_key(name)))
        else {
            return Ok(false);
        };
        self.install_downloaded(tree, &archives, None, &packages, stage)?;
        Ok(installed()? == expected)
    }

    fn refresh(&self, tree: &Tree) -> Result<()> {
        self.sources.write_for_build(tree)?;
        let apt = self.apt_get(&self.access.online(self.sandbox(tree)?));
        // apt would otherwise rebuild its binary cache even if nothing has changed.
        apt.args(["update", "--error-on=any", "-o", "pkgCacheFile::Generate=false"]).run().context(
            "cannot read the repositories; check their URLs, and give keys that are not Debian's with --repo-key",
        )
    }

    fn index_digest(&self, tree: &Tree) -> Result<String> {
        tree.read_matching("/var/lib/apt/lists/*Release").map(cache::digest)
    }

    fn script_access(&self) -> Access {
        self.access.clone()
    }

    fn install_file(&self, tree: &Tree, path: &str, stage: &Stage) -> Result<()> {
        if let Some((_, folder)) = self.locked.as_ref().filter(|_| self.lock_lacks_python()) {
            ui::warn("the lock file lacks python3, which ksbake-boot needs, so today's is added");
            let unlocked = Apt::new(self.plan, &self.cache, &folder.with_extension("not"), None)?;
            let archives = unlocked.archives()?;
            let python = ["--no-upgrade", "--no-install-recommends", PYTHON].map(String::from);
            unlocked.refresh(tree)?;
            unlocked.download(tree, &archives, &python)?;
            unlocked.install_downloaded(tree, &archives, None, &python, stage)?;
        }
        tree.command("dpkg").args(["--force-unsafe-io", "--install", path]).run()
    }

    fn finish(&self, tree: &Tree) -> Result<()> {
        self.sources.write_for_image(tree)?;
        let leftovers = [
            BASE_STATUS,
            POLICY,
            "/var/cache/apt/*.bin",
            "/var/cache/apt/archives/*.deb",
            "/var/cache/apt/archives/partial/*",
            "/var/cache/debconf/*-old",
            "/var/lib/apt/lists/*_*",
            "/var/lib/apt/lists/partial/*",
            "/var/lib/dpkg/*-old",
            // man-db's daily job rebuilds this index. Ours would depend on the order and times of the installation.
            "/var/cache/man/*/index.db",
            "/var/cache/man/index.db",
            "/var/log/alternatives.log",
            "/var/log/apt/*",
            "/var/log/dpkg.log",
        ];
        leftovers.iter().try_for_each(|pattern| tree.remove_matching(pattern))
    }
}
