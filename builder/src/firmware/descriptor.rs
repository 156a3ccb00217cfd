//! Finds and reads QEMU's firmware descriptors (QEMU's docs/interop/firmware.json).

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::target::Arch;

const FEATURES: [&str; 2] = ["secure-boot", "enrolled-keys"];

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Descriptor {
    interface_types: Vec<String>,
    mapping: Mapping,
    targets: Vec<Target>,
    features: Vec<String>,
}

/// The files of a firmware. Only flash firmware in the "split" mode has both.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Mapping {
    executable: Option<FlashFile>,
    nvram_template: Option<FlashFile>,
}

#[derive(Deserialize)]
struct Target {
    architecture: String,
    machines: Vec<String>,
}

#[derive(Deserialize)]
pub(super) struct FlashFile {
    pub(super) filename: PathBuf,
    pub(super) format: String,
}

pub(super) struct Flash {
    pub(super) executable: FlashFile,
    pub(super) template: FlashFile,
}

/// The descriptor folders of the distribution, the administrator and the user. Each overrides those before it.
pub(super) fn search_path() -> Vec<PathBuf> {
    let config =
        std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let config = config.or_else(|| Some(std::env::home_dir()?.join(".config")));
    let roots = ["/usr/share", "/etc"].map(PathBuf::from).into_iter().chain(config);
    roots.map(|root| root.join("qemu/firmware")).collect()
}

/// Lists the descriptors, sorted by file name. A file in a later folder replaces an earlier one of the same name, and
/// an empty file masks it.
pub(super) fn list(folders: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut by_name = BTreeMap::new();
    for folder in folders {
        let entries = match folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) =>
            {
                continue;
            }
            entries => entries.with_context(|| format!("cannot list {}", folder.display()))?,
        };
        by_name.extend(entries.iter().map(|entry| (entry.file_name(), entry.path())));
    }
    let is_active = |path: &PathBuf| {
        path.extension().is_some_and(|extension| extension == "json")
            && !path.metadata().is_ok_and(|meta| meta.len() == 0)
    };
    Ok(by_name.into_values().filter(is_active).collect())
}

/// Returns the files of the firmware that `path` describes, if that firmware boots `arch` with Secure Boot on.
pub(super) fn secure_boot_flash(path: &Path, arch: Arch) -> Result<Option<Flash>> {
    let Descriptor { interface_types, mapping, targets, features } =
        serde_json::from_slice(&std::fs::read(path)?)?;
    let fits = |target: &Target| {
        target.architecture == arch.name()
            && target.machines.iter().any(|name| name.starts_with(arch.machine_prefix()))
    };
    let suitable = interface_types.iter().any(|kind| kind == "uefi")
        && targets.iter().any(fits)
        && FEATURES.iter().all(|wanted| features.iter().any(|feature| feature == wanted));
    let files = mapping.executable.zip(mapping.nvram_template).filter(|_| suitable);
    Ok(files.map(|(executable, template)| Flash { executable, template }))
}
