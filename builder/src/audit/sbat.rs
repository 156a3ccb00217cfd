//! Predicts shim's SBAT check, by which it revokes whole generations of a program (shim's SBAT.md).

use ksbake_signing::VariableStore;
use ksbake_uki::pe::Pe;
use ksbake_uki::sbat::rows;

use crate::firmware::{Shim, variables};

/// The value of `SbatPolicy` that `mokutil --set-sbat-policy latest` sets.
const POLICY_LATEST: u8 = 1;
/// The column of a level's first row that holds its date.
const DATE_COLUMN: usize = 2;
/// The column of a section's row that holds the program's version.
const VERSION_COLUMN: usize = 4;

/// The name and generation of each row.
pub(super) fn components(text: &str) -> Vec<(String, u16)> {
    let components = rows(text).filter_map(|row| row.component());
    components.map(|(name, generation)| (name.to_owned(), generation)).collect()
}

pub(super) fn section(pe: &Pe) -> Option<String> {
    pe.section(".sbat").map(|section| String::from_utf8_lossy(section.data()).into_owned())
}

/// The version in the last row whose component starts with `name`, which is the row of the program's distributor.
pub(super) fn version_of(pe: &Pe, name: &str) -> Option<String> {
    let text = section(pe)?;
    let named = rows(&text)
        .filter(|row| row.column(0).is_some_and(|component| component.starts_with(name)));
    named.last()?.column(VERSION_COLUMN).map(str::to_owned)
}

/// The SBAT level in force. It is the one that the machine has stored, unless shim brings a newer one.
pub(super) fn level(store: &VariableStore, shim: &Shim) -> String {
    fn date(level: &str) -> Option<&str> {
        rows(level).next()?.column(DATE_COLUMN)
    }
    let policy = store.get(ksbake_signing::mok::SHIM, "SbatPolicy");
    let wants_latest = policy.is_some_and(|policy| policy.data == [POLICY_LATEST]);
    let built_in = &shim.sbat_levels[usize::from(wants_latest)];
    let stored = variables::shim_variable(store, "SbatLevel")
        .map(|variable| String::from_utf8_lossy(&variable.data))
        .filter(|stored| stored.starts_with("sbat,") && date(stored) >= date(built_in));
    stored.map_or_else(|| built_in.clone(), Into::into)
}

/// Why shim refuses `pe` under `level`, if it does. Only a program that shim starts itself is `required` to have
/// the section.
pub(super) fn objection(pe: &Pe, level: &str, required: bool) -> Option<String> {
    let Some(text) = section(pe) else {
        return (required && !level.is_empty()).then(|| "it has no .sbat section".into());
    };
    if pe.sections().iter().filter(|section| section.name() == ".sbat").count() > 1 {
        return Some("it has several .sbat sections".into());
    } else if rows(&text).any(|row| !row.is_complete()) {
        return Some("a row of its .sbat section lacks one of six columns".into());
    }
    let least = components(level);
    components(&text).into_iter().find_map(|(name, generation)| {
        let (_, least) = least.iter().find(|(known, _)| *known == name)?;
        (generation < *least).then(|| {
            format!(
                "the SBAT level revokes {name} below generation {least}, and it has {generation}"
            )
        })
    })
}

/// Each row but the heading, as `component,generation`.
pub(super) fn describe(text: &str) -> Vec<String> {
    let rows = components(text).into_iter().filter(|(name, _)| name != "sbat").take(64);
    rows.map(|(name, generation)| format!("{name},{generation}")).collect()
}
