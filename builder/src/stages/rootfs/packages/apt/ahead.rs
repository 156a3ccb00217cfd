//! Decompresses packages on another core, before dpkg needs them. It guesses that an installation has the packages of
//! the last one. A wrong guess costs nothing but that core's time.

use anyhow::Result;
use fs_err as fs;

use super::archives::Archives;
use super::{BASE_STATUS, STATUS};
use crate::host::cache::{Cache, WorkFolder};
use crate::host::{Process, Sandbox, Tree, space};
use crate::size::Size;
use crate::stages::rootfs::packages::Access;

/// This file among the downloads lists the packages of the last installation, those of its base system first.
const LAST_INSTALLED: &str = "last-installed";
/// The folder of the decompressed packages in a sandbox.
const FOLDER: &str = "/run/ksbake-ahead";
/// Nothing is decompressed ahead unless the cache's disk has this many times the size of the packages free.
const ROOM_FACTOR: u64 = 30;

pub(super) struct Ahead {
    // Fields are dropped in order, and the process writes into the folder.
    _process: Process,
    work: WorkFolder,
}

impl Ahead {
    pub(super) fn start(cache: &Cache, archives: &Archives) -> Result<Option<Self>> {
        let Ok(list) = fs::read_to_string(archives.path().join(LAST_INSTALLED)) else {
            return Ok(None);
        };
        let work = cache.work_folder()?;
        let (folder, mut size) = (work.path(), 0);
        // The stand-in compares each link with the file that dpkg is given, as a download may have replaced it.
        let is_linked = |name: &&str| {
            let linked = fs::hard_link(archives.path().join(name), folder.join(name));
            linked
                .and_then(|()| fs::metadata(folder.join(name)))
                .map(|file| size += file.len())
                .is_ok()
        };
        let names = Vec::from_iter(list.lines().filter(is_linked));
        if space::free_space(folder).is_none_or(|free| free < Size::from_bytes(size * ROOM_FACTOR))
        {
            return Ok(None);
        }
        Tree::new(folder).write("bin/dpkg-deb", include_str!("../../files/dpkg-deb.sh"), 0o755)?;
        let script =
            format!("cd {FOLDER} || exit\n{}", include_str!("../../files/decompress-ahead.sh"));
        let sandbox = Sandbox::with_programs_of("/").bind(folder, FOLDER);
        let command = sandbox.command("nice").args(["sh", "-c", &script, "sh"]).args(names);
        Ok(Some(Self { _process: command.spawn(&folder.join("log"))?, work }))
    }

    /// Shows the decompressed packages below `root` in `sandbox`, whose folder `run` must be a mount of its own.
    pub(super) fn grant(&self, sandbox: Sandbox, root: &str) -> Sandbox {
        sandbox.bind_read_only(self.work.path(), format!("{root}{FOLDER}"))
    }

    /// Returns the `PATH` in which dpkg finds the stand-in for dpkg-deb.
    pub(super) fn search_path() -> String {
        format!("{FOLDER}/bin:{}", Access::search_path())
    }

    /// Records the packages of `tree` as the guess for the next installation.
    pub(super) fn record(tree: &Tree, archives: &Archives) -> Result<()> {
        let file_name =
            |stanza: &str| super::inventory::identity(stanza).map(super::archives::file_name);
        let statuses = tree.read_text(BASE_STATUS)? + "\n\n" + &tree.read_text(STATUS)?;
        let names = Vec::from_iter(statuses.split("\n\n").filter_map(file_name));
        Ok(fs::write(archives.path().join(LAST_INSTALLED), names.join("\n"))?)
    }
}
