//! Gives each image test a folder in which to build and boot. Two tests run at a time. All share a
//! key and two caches, which outlast the run.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use crate::support::{Run, can_run, have, is_root, ksbake, ksbake_command, shell, tool};

const NEEDS: [&str; 5] = ["bwrap", "mmdebstrap", "qemu-system-x86_64", "qemu-img", "swtpm"];
/// The further programs that an image for aarch64 needs.
pub(crate) const ARM_PROGRAMS: [&str; 3] =
    ["patchelf", "qemu-aarch64-static", "qemu-system-aarch64"];
pub(crate) const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/image/data");

/// Each running test has one cache to itself. An installation or a small VM keeps one core busy, so
/// two tests fill two cores.
const CACHES: [&str; 2] = ["cache-1", "cache-2"];

pub(crate) struct Workshop {
    pub(crate) folder: PathBuf,
    /// The build cache, which no other test uses while this one runs.
    pub(crate) cache: PathBuf,
    _cache_lock: File,
}

/// Returns the path of a folder that all tests share.
pub(crate) fn common(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("image").join(name)
}

fn lock_file(name: &str) -> File {
    fs::create_dir_all(common("")).unwrap();
    File::create(common(&format!("{name}.lock"))).unwrap()
}

/// Runs `make` to fill the common folder `name`, under a lock that keeps other tests from doing the
/// same.
pub(crate) fn make_common<T>(name: &str, make: impl FnOnce(&Path) -> T) -> PathBuf {
    let (lock, folder) = (lock_file(name), common(name));
    lock.lock().unwrap();
    make(&folder);
    folder
}

/// Returns the commands in the first code block after `text` in a page of the manual.
pub(crate) fn documented(page: &str, text: &str) -> String {
    let manual = fs::read_to_string(format!("{REPOSITORY}/docs/{page}.md")).unwrap();
    let block = manual.split_once(text).unwrap().1.split("```").nth(1).unwrap();
    block.strip_prefix("sh").unwrap().trim().to_owned()
}

/// Returns the path of a file in `data`.
pub(crate) fn data(name: &str) -> String {
    format!("{DATA}/{name}")
}

impl Workshop {
    /// Waits for a free cache, and gives the test an empty folder. The folder is kept if the test
    /// fails.
    pub(crate) fn open(name: &str) -> Option<Self> {
        if !(have(&NEEDS) && is_root()) {
            return None;
        }
        let (cache, _cache_lock) = loop {
            let mut caches = CACHES.into_iter().map(|name| (common(name), lock_file(name)));
            match caches.find(|(_, lock)| lock.try_lock().is_ok()) {
                Some(locked) => break locked,
                None => std::thread::sleep(Duration::from_millis(200)),
            }
        };
        let folder = common(name);
        if folder.exists() {
            fs::remove_dir_all(&folder).unwrap();
        }
        fs::create_dir_all(&folder).unwrap();
        Some(Self { folder, cache, _cache_lock })
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.folder.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.join(name)).unwrap()).into_owned()
    }

    #[track_caller]
    pub(crate) fn shell(&self, script: &str) -> String {
        shell(&self.folder, script)
    }

    pub(crate) fn ksbake(&self, arguments: &[&str]) -> Run {
        ksbake(&self.folder, arguments)
    }

    /// Returns a command that runs ksbake with the shared key and this test's cache.
    pub(crate) fn command(&self) -> Command {
        let mut command = ksbake_command(&self.folder);
        command.env("XDG_DATA_HOME", common("keys")).env("KSBAKE_CACHE_DIR", &self.cache);
        command
    }

    /// Builds into `out/image.*`.
    pub(crate) fn build_command(&self, kickstart: &str, options: &[&str]) -> Command {
        let mut command = self.command();
        command.args(["build", kickstart, "--name=image"]).args(options);
        command
    }

    pub(crate) fn build(&self, kickstart: &str, options: &[&str]) -> Run {
        Run::of(&mut self.build_command(kickstart, options))
    }

    /// Writes `test.ks`, with the packages that the small images share and `lines`.
    pub(crate) fn small_kickstart(&self, lines: &str) -> &'static str {
        self.write("test.ks", format!("%include {}\n{lines}\n", data("small.ks")));
        "test.ks"
    }

    /// Returns the path of a tree with Debian's newest build tools, and the tools that ksbake is
    /// compared with.
    pub(crate) fn peer_tools(&self) -> String {
        let make = |tree: &Path| self.shell(&format!("{REPOSITORY:?}/ci/tools {tree:?} --peers"));
        make_common("peer-tools", make).display().to_string()
    }

    /// Builds `out/image.*` with the release of `commit`, which it first builds from this repository's history.
    pub(crate) fn build_with_release(&self, commit: &str, kickstart: &str) -> Option<()> {
        let known = tool(REPOSITORY.as_ref(), "git", ["cat-file", "-e", commit]).code == Some(0);
        if !can_run(known, "this needs the repository's whole history") {
            return None;
        }
        let make = |folder: &Path| {
            self.shell(&format!("{REPOSITORY:?}/ci/old-release {commit} {folder:?}"))
        };
        let mut build = Command::new(make_common(commit, make).join("target/debug/ksbake"));
        build.current_dir(&self.folder).env("XDG_DATA_HOME", common("keys"));
        build.env("KSBAKE_CACHE_DIR", &self.cache);
        Run::of(build.args([
            "build",
            kickstart,
            "--name=image",
            "--no-test",
            "--compression=zstd",
        ]))
        .exits(0);
        Some(())
    }

    /// Boots the built image.
    pub(crate) fn test(&self, options: &[&str]) -> Run {
        self.ksbake(&[&["test", "out/image.qcow2", "--log-dir=logs"], options].concat())
    }
}

impl Drop for Workshop {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            fs::remove_dir_all(&self.folder).unwrap();
        }
    }
}

/// Asserts that the smoke test of `run` passed each of these checks, and did not just skip it.
#[track_caller]
pub(crate) fn passed(run: Run, checks: &str) -> Run {
    checks.split(' ').fold(run, |run, check| run.prints(&format!("pass  {check} ")))
}

/// The smoke-test checks that every boot under Secure Boot must pass.
pub(crate) const CHAIN: &str =
    "boot secure-boot mok stub command-line lockdown pcr-11 mounts machine-id refusal";
