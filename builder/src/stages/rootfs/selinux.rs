//! Labels the tree with the image's own SELinux policy, so that the first boot needs no relabelling.
//!
//! The image's matchpathcon says which label each path gets, and we write them. Its setfiles would need
//! CAP_SYS_ADMIN for that, which no program that a script could have replaced may have.

use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

use super::Labels;
use crate::host::selinux::{ATTRIBUTE, can_write_any_label};
use crate::host::ui::Stage;
use crate::host::{Tree, interrupt};

const NO_LABEL: &str = "<<none>>";

/// The policy that the image loads, if any. A disabled one counts, as the admin may turn it on.
pub(super) fn file_contexts(tree: &Tree) -> Option<String> {
    let config = tree.read_text("/etc/selinux/config").ok()?;
    let policy = config.lines().rev().find_map(|line| line.trim().strip_prefix("SELINUXTYPE="))?;
    Some(format!("/etc/selinux/{}/contexts/files/file_contexts", policy.trim_matches('"')))
        .filter(|file| tree.exists(file))
}

pub(super) fn label(tree: &Tree, file_contexts: &str, stage: &Stage) -> Result<Labels> {
    stage.step("labelling files for SELinux");
    tree.remove("/.autorelabel")?;
    let mut files = Vec::new();
    let mut names = Vec::new();
    for entry in WalkDir::new(tree.root()).sort_by_file_name() {
        let file = entry?.into_path();
        names.extend(Path::new("/").join(file.strip_prefix(tree.root())?).as_os_str().as_bytes());
        names.push(0);
        files.push(file);
    }
    let labels = tree
        .command("xargs")
        .args(["--null", "--max-chars=1000000", "matchpathcon", "-n", "-N", "-f", file_contexts])
        .stdin(names)
        .output()
        .context("cannot look up SELinux labels")?;
    ensure!(
        labels.lines().count() == files.len(),
        "matchpathcon did not give one label for each file"
    );

    let (mut given, mut for_mkfs) = (HashMap::new(), Labels::default());
    let can_write = can_write_any_label(tree.root().parent().unwrap_or(tree.root()));
    for (done, (file, label)) in (1..).zip(files.iter().zip(labels.lines())) {
        interrupt::check()?;
        stage.progress(done, files.len() as u64);
        let value = match label {
            // As on a running system, such a file takes after its folder.
            NO_LABEL => file.parent().and_then(|it| given.get(it)).cloned().unwrap_or_default(),
            _ => format!("{label}\0").into_bytes(),
        };
        given.insert(file.as_path(), value.clone());
        if !can_write {
            for_mkfs.add(file, &value)?;
            continue;
        }
        xattr::set(file, ATTRIBUTE, &value)
            .with_context(|| format!("cannot label {} as {label}", file.display()))?;
    }
    Ok(for_mkfs)
}
