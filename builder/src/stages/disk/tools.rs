//! Finds the newest copy of a program among `--tools`, the image and the host.

use std::cell::RefCell;
use std::path::Path;

use anyhow::{Context, Result};

use crate::formats::lock::ToolVersions;
use crate::host::ui::log;
use crate::host::{Epoch, Mount, Sandbox, Tree};

pub(super) struct Tools {
    /// The systems to search. If several have the same version of a program, the last of them is used.
    roots: Vec<Tree>,
    epoch: Epoch,
    /// The version of each program that has been chosen.
    used: RefCell<ToolVersions>,
}

pub(super) struct Tool {
    pub(super) program: &'static str,
    /// The major and minor version.
    pub(super) version: (u32, u32),
    pub(super) patch: u32,
    /// The system in which the program was found.
    system: Tree,
}

impl Tools {
    pub(super) fn new(given: Option<&Path>, image: &Tree) -> Self {
        let roots = [image.clone(), Tree::new("/")].into_iter().chain(given.map(Tree::new));
        Self { roots: roots.collect(), epoch: image.epoch(), used: RefCell::default() }
    }

    /// The programs that are at hand before there is an image.
    pub(super) fn of_host(given: Option<&Path>) -> Self {
        let roots = [Path::new("/")].into_iter().chain(given).map(Tree::new).collect();
        Self { roots, epoch: Epoch::default(), used: RefCell::default() }
    }

    pub(super) fn into_versions(self) -> ToolVersions {
        self.used.into_inner()
    }

    /// Finds the newest copy of `program` among the systems that also have all of its `helpers`. A copy that has to be
    /// emulated is the last choice, except where a newer version may be needed: for a reproducible image, for labels
    /// that only the helpers can set, or in place of a loop mount.
    pub(super) fn newest(&self, program: &'static str, helpers: &[&str]) -> Result<Tool> {
        let roots = self
            .roots
            .iter()
            .filter(|tree| helpers.iter().chain([&program]).all(|name| tree.has_program(name)));
        let tools = roots.filter_map(|tree| {
            let sandbox = Sandbox::with_programs_of(tree.root()).with_emulator(tree.emulator());
            let (command, mut text) = (sandbox.command(program).arg("-V"), String::new());
            let ended = command.status(|line| text += &format!("{line}\n")).ok()?;
            let [major, minor, patch] = version(&text).filter(|_| ended.status.success())?;
            let system = tree.clone().with_epoch(self.epoch);
            Some(Tool { program, version: (major, minor), patch, system })
        });
        let any_will_do = !self.epoch.is_set() && helpers.is_empty() && Mount::has_loop_devices();
        let rank = |tool: &Tool| {
            (any_will_do && tool.system.emulator().is_none(), tool.version, tool.patch)
        };
        let tool = tools.max_by_key(rank).with_context(|| {
            let names = [&[program], helpers].concat().join(" with ");
            format!(
                "neither the image nor this host has {names}; `ksbake doctor` says how to get it"
            )
        })?;
        log::line(&format!("taking {program} from {}", tool.system.root().display()));
        let version = format!("{}.{}.{}", tool.version.0, tool.version.1, tool.patch);
        self.used.borrow_mut().insert(program.into(), version);
        Ok(tool)
    }
}

impl Tool {
    /// Returns a sandbox that has the programs of the system in which this one was found.
    pub(super) fn sandbox(&self) -> Sandbox {
        let sandbox = Sandbox::with_programs_of(self.system.root());
        sandbox.with_epoch(self.system.epoch()).with_emulator(self.system.emulator())
    }
}

fn version(text: &str) -> Option<[u32; 3]> {
    text.split_whitespace().find_map(|word| {
        let mut numbers = word.trim_start_matches('v').split(|c: char| !c.is_ascii_digit());
        let mut next = || numbers.next()?.parse().ok();
        Some([next()?, next()?, next().unwrap_or(0)])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_read_from_each_programs_answer() {
        let cases = [
            ("mkfs.xfs version 6.13.0", Some([6, 13, 0])),
            ("mke2fs 1.47.2 (1-Jan-2025)\n\tUsing EXT2FS Library version 1.47.2", Some([1, 47, 2])),
            ("mkfs.btrfs, part of btrfs-progs v6.14\n-EXPERIMENTAL", Some([6, 14, 0])),
            ("cryptsetup 2.7.5 flags: UDEV BLKID", Some([2, 7, 5])),
            ("not found", None),
        ];
        for (text, expected) in cases {
            assert_eq!(version(text), expected, "{text}");
        }
    }
}
