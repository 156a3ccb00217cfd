//! Recognises systemd's EFI programs by the text in their `.sdmagic` section.

use crate::pe::Pe;

/// Only this many bytes of `.sdmagic` are read, so that a damaged file cannot yield a huge name or release.
const MAX_TEXT: usize = 256;

/// One of systemd's EFI programs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Program {
    /// The program's name: `systemd-boot`, `systemd-stub` or `systemd-addon`.
    pub name: String,
    /// The version as the distribution writes it, such as `257.9-1~deb13u1`.
    pub release: String,
    /// The first number of the release, such as 257.
    pub major: u32,
}

impl Program {
    /// Reads the name and release that `pe` states. Returns `None` if it is not one of systemd's programs.
    pub fn of(pe: &Pe) -> Option<Self> {
        let text = pe.section(".sdmagic")?.data();
        let text = String::from_utf8_lossy(&text[..text.len().min(MAX_TEXT)]);
        let mut words = text.strip_prefix("#### LoaderInfo: ")?.split(' ');
        let (name, release) = (words.next()?, words.next()?);
        let digits = release.trim_start_matches('v').split(|c: char| !c.is_ascii_digit()).next()?;
        Some(Self { name: name.into(), release: release.into(), major: digits.parse().ok()? })
    }
}
