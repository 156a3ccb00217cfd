//! Approves the enrolment that a machine has asked for with mokutil, as MokManager would on its console.

use anyhow::{Context, Result};
use ksbake_signing::signature_list::{self, Entry};
use ksbake_signing::{Certificate, Guid, Variable, VariableStore, mok};

use super::variables::{GLOBAL, LOADER, List};
use super::{boot_options, enroll_machine_key, identify};
use crate::formats::esp::{OWN_ENTRIES, OWN_FOLDER};

/// The vendor of the variables in which `ksbake-boot` files requests when MokManager cannot start.
const KSBAKE: Guid = Guid::from_u128(0x5f1a8c0e_7b3d_4e62_9a47_c2d90b6e3f18);
/// Asks for the machine's own key. The other two hold what any program in the machine has asked for.
const KEY_REQUEST: (Guid, &str) = (KSBAKE, "KeyRequest");
const REQUESTS: [(Guid, &str); 3] = [KEY_REQUEST, (KSBAKE, "MokRequest"), (mok::SHIM, "MokNew")];
/// With any of these set, shim starts MokManager before all else (`check_mok_request` in its mok.c).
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
/// Non-volatile, and open to boot loaders and systems.
const ATTRIBUTES: u32 = 7;

/// The name of a request that makes shim start MokManager, if there is one.
pub(crate) fn waiting_for_manager(store: &VariableStore) -> Option<&'static str> {
    FOR_MANAGER.into_iter().find(|name| store.get(mok::SHIM, name).is_some())
}

/// Returns a line on each entry that is now trusted. With none, there was no request.
pub(crate) fn approve(store: &mut VariableStore) -> Result<Vec<String>> {
    let mut approved = Vec::new();
    for (vendor, name) in REQUESTS {
        let request = store.get(vendor, name).map_or(&[][..], |it| &it.data);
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

/// The machine learns of the approval only once it has booted. This spares it a boot of the old kernel.
fn start_waiting_kernel(store: &mut VariableStore) -> Result<()> {
    let entries = boot_options::stored(store);
    let ours = entries.iter().find(|it| it.path.starts_with(&format!("{OWN_FOLDER}/")));
    let Some(number) =
        ours.and_then(|it| u16::from_str_radix(it.origin.strip_prefix("Boot")?, 16).ok())
    else {
        return Ok(());
    };
    let pattern = OWN_ENTRIES.encode_utf16().chain([0]).flat_map(u16::to_le_bytes).collect();
    store.set(Variable::new(LOADER, "LoaderEntryOneShot", ATTRIBUTES, pattern))?;
    Ok(store.set(Variable::new(GLOBAL, "BootNext", ATTRIBUTES, number.to_le_bytes().into()))?)
}
