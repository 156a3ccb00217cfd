//! Describes what a variable store trusts and has revoked, and what its machine has asked for.

use anyhow::Result;
use ksbake_signing::VariableStore;

use crate::firmware::variables::{self, List};
use crate::firmware::{self, Request, request};

/// If a list has more digests than this, as Microsoft's dbx does, they are only counted.
const MAX_DIGESTS: usize = 12;

pub(crate) fn describe(store: &VariableStore) -> Result<String> {
    let mut text =
        String::from(match (variables::secure_boot(store), firmware::is_strict(store)) {
            (false, _) => "Secure Boot is off.\n",
            (true, false) => "Secure Boot is on.\n",
            (true, true) => "Secure Boot is on, and the variables are strict.\n",
        });
    let mut row =
        |state: &str, list: &str, what: String| text += &format!("{state:<9} {list:<8} {what}\n");
    for list in List::ALL {
        let state = if matches!(list, List::Dbx | List::MokX) { "revoked" } else { "trusted" };
        let mut entries = list.read(store)?;
        let digests = entries.iter().filter(|entry| !super::is_certificate(entry)).count();
        if digests > MAX_DIGESTS {
            entries.retain(super::is_certificate);
            row(state, list.name(), format!("{digests} programs, by their digests"));
        }
        entries.iter().for_each(|entry| row(state, list.name(), firmware::describe(entry)));
    }
    for (request, entry) in request::pending(store)? {
        let change = if request == Request::Deletion { "removal" } else { "addition" };
        row("requested", change, firmware::describe(&entry));
    }
    Ok(text)
}
