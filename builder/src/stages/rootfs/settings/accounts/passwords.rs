//! Hashes plain passwords with the image's chpasswd, which gets them on standard input.

use anyhow::{Context, Result};
use ksbake_kickstarts::Secret;

use super::model::Definitions;
use super::table::Table;
use crate::host::{Tree, on_all_cores};

/// How many passwords one chpasswd hashes. Each takes some 20 ms, so many are spread over all cores.
const BATCH: usize = 32;

/// Returns the hash of each of `passwords`, in order.
pub(super) fn hash(
    tree: &Tree,
    definitions: &Definitions,
    passwords: &[&Secret],
) -> Result<Vec<String>> {
    // With an explicit method, chpasswd bypasses PAM, and so also PAM's rules for new passwords.
    let method = definitions.text("ENCRYPT_METHOD").filter(|name| *name == "YESCRYPT");
    let method = format!("--crypt-method={}", method.unwrap_or("SHA512"));
    let batches = Vec::from_iter(passwords.chunks(BATCH));
    let hashes = on_all_cores(&batches, || (), |(), batch| hash_batch(tree, &method, batch))?;
    Ok(hashes.concat())
}

/// chpasswd locks the files of accounts, so each run gets an `/etc` of its own, with one made-up user for each password.
fn hash_batch(tree: &Tree, method: &str, passwords: &[&Secret]) -> Result<Vec<String>> {
    let folder = tempfile::tempdir()?;
    let scratch = Tree::new(folder.path());
    let names = Vec::from_iter((0..passwords.len()).map(|index| format!("user{index}")));
    let rows = |rest: &str| String::from_iter(names.iter().map(|name| format!("{name}:{rest}\n")));
    scratch.write("/etc/passwd", rows("x:1:1::/:"), 0o600)?;
    scratch.write("/etc/shadow", rows("*:::::::"), 0o600)?;
    scratch.write("/etc/login.defs", tree.text_or_empty("/etc/login.defs")?, 0o600)?;

    let lines =
        names.iter().zip(passwords).map(|(name, text)| format!("{name}:{}\n", text.expose()));
    let sandbox = tree.sandbox().bind(scratch.resolve("/etc")?, "/etc");
    sandbox.command("chpasswd").arg(method).stdin(String::from_iter(lines)).run()?;

    let shadow = Table::read(&scratch, "/etc/shadow")?;
    let hash = |name: &String| shadow.field(name, 1).filter(|hash| hash.starts_with('$'));
    names.iter().map(|name| Ok(hash(name).context("chpasswd made no hash")?.to_owned())).collect()
}
