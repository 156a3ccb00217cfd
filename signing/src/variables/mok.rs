//! Enrols machine owner keys, the certificates that shim trusts besides its vendor's (shim's MokVars.txt).

use super::signature_list::{self, Entry};
use crate::{Certificate, Error, Guid, Variable, VariableStore};

/// The vendor of shim's variables.
pub const SHIM: Guid = Guid::from_u128(0x605dab50_e046_4300_abb6_3dd810dd8b23);

const MOK_LIST: &str = "MokList";
/// shim deletes a list that allows runtime access, because an operating system could have written it.
const ATTRIBUTES: u32 = Variable::NON_VOLATILE | Variable::BOOT_SERVICE_ACCESS;

/// Adds a certificate to MokList. Returns false, and changes nothing, if it is there already.
pub fn enroll(store: &mut VariableStore, certificate: &Certificate) -> Result<bool, Error> {
    certificate.check_usable_by_shim()?;
    let mut lists = match store.get(SHIM, MOK_LIST) {
        None => Vec::new(),
        Some(old) if old.attributes == ATTRIBUTES => old.data.clone(),
        // Correcting the attributes would make shim trust entries of unknown origin.
        Some(old) => {
            return Err(Error::Store(format!(
                "its MokList has the attributes {:#x}, which shim distrusts; start from a fresh store",
                old.attributes
            )));
        }
    };
    let new = Entry::certificate(SHIM, certificate);
    if signature_list::parse(&lists)?.iter().any(|old| old.kind == new.kind && old.data == new.data)
    {
        return Ok(false);
    }
    lists.extend(new.to_list());
    store.set(Variable::new(SHIM, MOK_LIST, ATTRIBUTES, lists))?;
    Ok(true)
}
