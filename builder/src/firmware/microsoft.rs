//! Adds Microsoft's UEFI CA of 2023 to a variable store. Microsoft signs new shims only under that CA, which older
//! firmware does not know.

use anyhow::Result;
use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Certificate, Guid, VariableStore};

use super::variables::List;
use crate::host::cache::digest;

const OWNER: Guid = Guid::from_u128(0x77fa9abd_0359_4d32_bd60_28f4e78f784b);
/// The SHA-256 fingerprint of "Microsoft Corporation UEFI CA 2011".
const CA_2011: &str = "48e99b991f57fc52f76149599bff0a58c47154229b9f8d603ac40d3500248507";
/// Microsoft's public certificate, as edk2 enrols it.
const CA_2023: &[u8] = include_bytes!("microsoft-uefi-ca-2023.pem");

/// Adds the CA of 2023 to db if db trusts its predecessor. Returns whether that changed the store.
pub(crate) fn add_newer_ca(store: &mut VariableStore) -> Result<bool> {
    let (trusted, newer) = (List::Db.read(store)?, Certificate::parse(CA_2023)?);
    let is_lacking = trusted.iter().any(|entry| digest(&entry.data) == CA_2011)
        && !trusted.iter().any(|entry| entry.data == newer.der());
    if is_lacking {
        List::Db.add(store, Entry::certificate(OWNER, &newer))?;
    }
    Ok(is_lacking)
}
