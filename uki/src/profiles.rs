//! Selects the sections of one profile of a UKI (UAPI.5, "Multi-Profile UKIs").
//!
//! Each `.profile` section starts a profile. The sections before the first one are shared, and a profile's own
//! sections override them.

use crate::Error;
use crate::pe::{Pe, Section};

/// The name of the section with which a profile starts.
pub(crate) const PROFILE_SECTION: &str = ".profile";

/// Returns the sections of profile `index` and then the shared ones, so the first of each name is the one in use.
pub(crate) fn select<T, N: AsRef<str>>(
    sections: &[T],
    name: impl Fn(&T) -> N,
    index: usize,
) -> Result<Vec<&T>, Error> {
    let starts: Vec<_> =
        (0..sections.len()).filter(|&at| name(&sections[at]).as_ref() == PROFILE_SECTION).collect();
    let start = |index: usize| starts.get(index).copied().unwrap_or(sections.len());
    if index >= starts.len().max(1) {
        return Err(Error::NoProfile(index));
    }
    let own = &sections[start(index)..start(index + 1)];
    let shared = &sections[..start(0)];
    Ok(own.iter().chain(shared).collect())
}

impl<'a> Pe<'a> {
    /// The section of this name that the stub uses for profile `index`. A file without profiles has only profile 0.
    pub fn profile_section(&self, index: usize, name: &str) -> Result<Option<&Section<'a>>, Error> {
        let sections = select(self.sections(), Section::name, index)?;
        Ok(sections.into_iter().find(|section| section.name() == name))
    }
}
