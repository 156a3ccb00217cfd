//! Approves the enrolment that a machine has asked for with mokutil, as MokManager would on its console.

use anyhow::{Context, Result};
use ksbake_signing::signature_list::{self, Entry};
use ksbake_signing::{Certificate, Guid, Variable, VariableStore, mok};

use super::variables::{GLOBAL, KSBAKE, LOADER, List};
use super::{boot_options, enroll_machine_key, identify};
use crate::formats::esp::{OWN_ENTRIES, OWN_FOLDER};
use crate::formats::text::to_utf16;

/// The variable that requests enrolment of the machine's own key. The other two in [`REQUESTS`] hold requests that any
/// program in the machine may have made.
const KEY_REQUEST: (Guid, &str) = (KSBAKE, "KeyRequest");
const REQUESTS: [(Guid, &str); 3] = [KEY_REQUEST, (KSBAKE, "MokRequest"), (mok::SHIM, "MokNew")];
/// If any of these variables is set, shim starts MokManager first (see `check_mok_request` in shim's mok.c).
const FOR_MANAGER: [&str; 10] = [
    "MokNew",
    "MokSB",
    "MokPW",
    "MokAuth",
    "MokDel",
    "MokDB",
    "MokXNew",
    "MokXDel",
    "MokXAuth",
    "MokListTrustedNew",
];
/// The attributes of a non-volatile variable that both boot loaders and the operating system can access.
const ATTRIBUTES: u32 = 7;

/// The name of a request that makes shim start MokManager, if there is one.
pub(crate) fn waiting_for_manager(store: &VariableStore) -> Option<&'static str> {
    FOR_MANAGER.into_iter().find(|name| store.get(mok::SHIM, name).is_some())
}

/// Approves all pending requests, and returns a description of each entry that is now trusted. An empty list means that
/// there was no request.
pub(crate) fn approve(store: &mut VariableStore) -> Result<Vec<String>> {
    let mut approved = Vec::new();
    for (vendor, name) in REQUESTS {
        let request = store.get(vendor, name).map_or(&[][..], |variable| &variable.data);
        for entry in signature_list::parse(request).context("the machine's request is damaged")? {
            if entry.kind == Entry::X509 {
                let certificate = Certificate::parse(&entry.data)?;
                approved.push(identify(&certificate));
                if (vendor, name) == KEY_REQUEST {
                    enroll_machine_key(store, &certificate)?;
                }
            } else {
                approved.push(format!("the program with the digest {}", hex::encode(&entry.data)));
            }
            List::Mok.add(store, entry)?;
        }
        store.remove(vendor, name)?;
    }
    if !approved.is_empty() {
        store.remove(mok::SHIM, "MokAuth")?;
        start_waiting_kernel(store)?;
    }
    Ok(approved)
}

/// Makes the next boot start the UKI that is waiting for approval. The machine learns of the approval only once it has
/// booted, so it would otherwise have to boot the old kernel first.
fn start_waiting_kernel(store: &mut VariableStore) -> Result<()> {
    let entries = boot_options::stored(store);
    let own_entry = entries.iter().find(|entry| entry.path.starts_with(&format!("{OWN_FOLDER}/")));
    let digits = own_entry.and_then(|entry| entry.origin.strip_prefix("Boot"));
    let Some(number) = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok()) else {
        return Ok(());
    };
    let pattern = to_utf16(&format!("{OWN_ENTRIES}\0"));
    store.set(Variable::new(LOADER, "LoaderEntryOneShot", ATTRIBUTES, pattern))?;
    Ok(store.set(Variable::new(GLOBAL, "BootNext", ATTRIBUTES, number.to_le_bytes().into()))?)
}
