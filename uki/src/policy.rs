//! Moves a finished UKI's PCR policy to another key.

use crate::pe::append::{Image, replace_end};
use crate::pe::{Pe, Section};
use crate::profiles::PROFILE_SECTION;
use crate::{Content, Error, Pcr, PcrSigner};

const KEY: &str = ".pcrpkey";
const SIGNATURE: &str = ".pcrsig";
/// The sections that [`UkiBuilder`](crate::UkiBuilder) puts from the key on. They move if the key's size changes.
const LATER_SECTIONS: [&str; 5] = [KEY, ".ucode", ".initrd", SIGNATURE, ".linux"];

/// Returns `uki` with a new `public_key`, and with the policy that `signer` makes for it. The result has no Authenticode
/// signature. The UKI must have a policy already, and no profiles.
pub fn replace_pcr_policy<'a>(
    uki: &'a [u8],
    public_key: &'a [u8],
    signer: &dyn PcrSigner,
) -> Result<Image<'a>, Error> {
    let unfit = |reason: &str| Error::Measurement(reason.into());
    let pe = Pe::parse(uki)?;
    let key = pe.section(KEY).filter(|_| pe.section(SIGNATURE).is_some());
    let start = key.ok_or_else(|| unfit("the UKI has no policy"))?.memory().start;
    if pe.section(PROFILE_SECTION).is_some() {
        return Err(unfit("the UKI has profiles"));
    }
    let content = |section: &Section<'a>| {
        Content::from(if section.name() == KEY { public_key } else { section.data() })
    };
    let find = |name: &str| pe.section(name).map(content);
    let pcrs = signer.banks().iter().map(|bank| Pcr::of(&pe, *bank, find));
    let signature = signer.sign(&pcrs.collect::<Result<Vec<_>, _>>()?);
    let signature = signature.map_err(|error| unfit(&error.to_string()))?;

    let mut sections = Vec::new();
    for section in pe.sections().iter().filter(|section| section.memory().start >= start) {
        let name = LATER_SECTIONS.into_iter().find(|name| *name == section.name());
        let name = name.ok_or_else(|| unfit("another tool has laid out the UKI"))?;
        sections.push((
            name,
            if name == SIGNATURE { signature.clone().into() } else { content(section) },
        ));
    }
    if !sections.iter().any(|(name, _)| *name == SIGNATURE) {
        return Err(unfit("another tool has laid out the UKI"));
    }
    replace_end(&pe, start, sections)
}
