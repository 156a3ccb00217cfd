//! Labels the tree with the image's own SELinux policy, so that the first boot needs no relabelling.
//!
//! The image's matchpathcon looks up the label of each path, and we write the labels ourselves. The image's setfiles
//! would need CAP_SYS_ADMIN, which we never give to a program that a script could have replaced.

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

/// Returns the path of the `file_contexts` of the image's policy, if it has one. This includes a policy that is
/// disabled, as the administrator may enable it later.
pub(super) fn file_contexts(tree: &Tree) -> Result<Option<String>> {
    let config = tree.text_or_empty("/etc/selinux/config")?;
    let policy = config.lines().rev().find_map(|line| line.trim().strip_prefix("SELINUXTYPE="));
    Ok(policy
        .map(|name| format!("/etc/selinux/{}/contexts/files/file_contexts", name.trim_matches('"')))
        .filter(|file| tree.exists(file)))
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
            // As on a running system, a file for which the policy has no label inherits that of its folder.
            NO_LABEL => {
                file.parent().and_then(|folder| given.get(folder)).cloned().unwrap_or_default()
            }
            _ => format!("{label}\0").into_bytes(),
        };
        given.insert(file.as_path(), value.clone());
        let labelled = if can_write {
            xattr::set(file, ATTRIBUTE, &value).map_err(anyhow::Error::from)
        } else {
            for_mkfs.add(file, &value)
        };
        labelled.with_context(|| format!("cannot label {} as {label}", file.display()))?;
    }
    Ok(for_mkfs)
}
