//! Signs the kernel modules that were built for the image, with a key that is made for this and then thrown away.
//!
//! The build key would not do: `resign` replaces it without touching the root file system, and a strict machine revokes
//! it.

use std::path::Path;

use anyhow::{Context, Result};
use fs_err as fs;
use ksbake_signing::{Certificate, Module, ModuleKey};
use walkdir::WalkDir;

use super::boot_files::Kernel;
use super::scripts::{Image, ScriptRunner};
use crate::host::{Tree, shell_word, ui};
use crate::plan::{Script, ScriptKind};

/// The certificates of the keys that DKMS and akmods make for themselves. No machine trusts them.
const LOCAL_CERTIFICATES: [&str; 2] = ["/var/lib/dkms/mok.pub", "/etc/pki/akmods/certs/*"];
/// The places of modules that do not come with the kernel. DKMS compares its own copies with the installed ones.
const PLACES: [&str; 2] = ["/usr/lib/modules/*/*", "/var/lib/dkms/*/*/*/*/module"];
/// Each ending of a module's name, with the command that compresses it in a way that the kernel reads.
const FORMS: [(&str, &[&str]); 4] = [
    (".ko", &[]),
    (".ko.gz", &["gzip", "--no-name"]),
    (".ko.xz", &["xz", "--check=crc32", "--lzma2=dict=1MiB"]),
    (".ko.zst", &["zstd", "--quiet"]),
];

/// Has akmods build its modules now. It would otherwise do so at the first boot, before the machine has a key.
pub(super) fn build_akmods(kernel: &Kernel, scripts: &ScriptRunner, image: &Image) -> Result<()> {
    if !image.tree.has_program("akmods") {
        return Ok(());
    }
    let script = Script {
        kind: ScriptKind::Post,
        origin: "%packages".into(),
        interpreter: "/bin/sh".into(),
        error_on_fail: false,
        log: None,
        body: format!("akmods --force --kernels {}\n", shell_word(&kernel.release)),
    };
    scripts.run_addon("akmods", &[script], image)
}

/// Signs each module that has no signature, or one by a key of the tree. Returns the certificate, if there was such a
/// module. A vendor's signature stays.
pub(super) fn sign(tree: &Tree) -> Result<Option<Certificate>> {
    let mut local = Vec::new();
    for path in tree.find_all(&LOCAL_CERTIFICATES)?.iter().filter(|path| tree.exists(path)) {
        local.extend(Certificate::parse(&tree.read(path)?).ok());
    }
    let (mut key, mut names) = (None, std::collections::BTreeSet::new());
    for place in tree.find_all(&PLACES)?.iter().filter(|place| !place.ends_with("/kernel")) {
        for entry in WalkDir::new(tree.entry(place)?).follow_root_links(false) {
            let entry = entry?;
            let file_name = entry.file_name().to_string_lossy();
            let form = FORMS
                .iter()
                .find_map(|(end, packer)| Some((file_name.strip_suffix(end)?, *packer)));
            let Some((name, packer)) = form.filter(|_| entry.file_type().is_file()) else {
                continue;
            };
            if sign_file(tree, entry.path(), packer, &local, &mut key)
                .with_context(|| format!("{file_name} in {place}"))?
            {
                names.insert(ui::printable(name).to_string());
            }
        }
    }
    let Some(key) = key else { return Ok(None) };
    ui::note(format!(
        "signed the kernel modules {} with a key that is now destroyed; NAME.modules.cer is its certificate",
        Vec::from_iter(names).join(", ")
    ));
    tree.epoch().warn_not_reproducible("each build signs its kernel modules with a new key");
    Ok(Some(key.certificate().clone()))
}

/// Signs the module at the host path `file` if it needs that, and returns whether it did. The `key` is made on first
/// use.
fn sign_file(
    tree: &Tree,
    file: &Path,
    packer: &[&str],
    local: &[Certificate],
    key: &mut Option<ModuleKey>,
) -> Result<bool> {
    let filter = |bytes: Vec<u8>, options: &[&str]| match packer.split_first() {
        Some((program, own)) => {
            tree.command(program).args(own).args(options).stdin(bytes).output_bytes()
        }
        None => Ok(bytes),
    };
    let bytes = filter(fs::read(file)?, &["--stdout", "--decompress"])?;
    let module = Module::new(&bytes);
    if module.is_signed() && !local.iter().any(|certificate| module.names_signer(certificate)) {
        return Ok(false);
    }
    let key = match key {
        Some(key) => key,
        None => key.insert(ModuleKey::generate()?),
    };
    fs::write(file, filter(key.sign(module)?, &["--stdout"])?)?;
    Ok(true)
}
