//! Copies the host's file and text utilities, so that they run inside a tree of another architecture.
//!
//! An emulator takes some 50 ms to start a program, and the scripts of packages start thousands. What
//! these utilities do does not depend on the processor, so the host's can stand in for the image's.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fs_err as fs;

use super::{Cmd, Tree, find_program, on_all_cores};

/// The utilities whose options have been the same for many years, so that an old host's suit a new image's scripts.
/// `cp` and `mv` are not among them.
pub(crate) const COMMON: &str = "basename cat chgrp chmod chown cmp comm cut diff dirname expr find getopt grep head id \
    install ln ls md5sum mkdir mktemp readlink realpath rm rmdir sed sha256sum sort stat tail tar touch tr uniq wc xargs";

/// Copies those of the programs `names` that the host has to `bin` in `folder`, and their libraries to `lib`. They run
/// in any sandbox that has `folder` at `inside`.
pub(crate) fn export(names: &str, folder: &Path, inside: &str) -> Result<()> {
    let files = Tree::new(folder);
    files.make_dir("bin")?;
    let copy = |(): &mut (), name: &&str| {
        let Some(program) = find_program(name) else { return Ok(Vec::new()) };
        // A script, or a program that is linked statically, is left to the image.
        let listing = Cmd::new("ldd").arg(&program).output().unwrap_or_default();
        let Some((loader, mut libraries)) = dependencies(&listing) else { return Ok(Vec::new()) };
        let loader_name = loader.file_name().unwrap_or_default().display();
        // Unlike a run path, the rpath also applies to the libraries' own dependencies.
        Cmd::new("patchelf")
            .args(["--set-interpreter", &format!("{inside}/lib/{loader_name}")])
            .args(["--force-rpath", "--set-rpath", &format!("{inside}/lib"), "--output"])
            .args([folder.join("bin").join(name), program])
            .run()
            .with_context(|| format!("cannot copy the host's {name}"))?;
        libraries.push(loader);
        Ok(libraries)
    };
    let libraries = on_all_cores(&Vec::from_iter(names.split_whitespace()), || (), copy)?.concat();
    let by_name: BTreeMap<_, _> =
        libraries.iter().filter_map(|path| Some((path.file_name()?, path))).collect();
    by_name.into_iter().try_for_each(|(name, path)| {
        files.write(Path::new("lib").join(name), fs::read(path)?, 0o755)
    })
}

/// Returns the dynamic loader and the libraries in the output of `ldd`.
fn dependencies(listing: &str) -> Option<(PathBuf, Vec<PathBuf>)> {
    let (mut loader, mut libraries) = (None, Vec::new());
    for line in listing.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [path, ..] if path.starts_with('/') => loader = Some(path.into()),
            [_, "=>", path, _] if path.starts_with('/') => libraries.push(path.into()),
            [_, "=>", ..] => return None,
            _ => {}
        }
    }
    Some((loader?, libraries))
}

#[cfg(test)]
mod tests {
    use ksbake_test_kit::{have, is_root};

    use super::*;
    use crate::host::Sandbox;

    #[test]
    fn the_copies_run_where_there_is_no_other_file() {
        if !(have(&["bwrap", "patchelf"]) && is_root()) {
            return;
        }
        let folder = tempfile::tempdir().unwrap();

        // ldd is a script.
        export("sed ldd absent", folder.path(), "/run/a").unwrap();

        assert_eq!(Tree::new(folder.path()).list("bin").unwrap(), ["sed"]);
        let sed =
            Sandbox::empty().bind_read_only(folder.path(), "/run/a").command("/run/a/bin/sed");
        assert_eq!(sed.arg("s/a/b/").stdin("a\n").output().unwrap(), "b\n");
    }
}
