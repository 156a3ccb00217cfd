//! The first version of systemd whose loader or stub has each feature.

pub(super) const SINGLE_QUOTES: u32 = 254;
/// The stub reads add-ons and SMBIOS strings, and the loader keeps shim's protocol installed for it.
pub(super) const ADDONS: u32 = 254;
/// UKIs have profiles, and an entry's id leaves out its boot counter.
pub(super) const PROFILES: u32 = 257;
/// Entries have the keys `uki`, `uki-url` and `profile`, and the loader has `reboot-on-error`.
pub(super) const UKI_KEY: u32 = 258;
/// Programs are loaded through shim 16's own loader, without overriding the firmware's check.
pub(super) const SHIM_LOADER: u32 = 258;
pub(super) const PREFERRED: u32 = 260;
/// The stub takes the initrds that a loader offers, and the loader offers them only for `linux` entries.
pub(super) const CHAINED_INITRDS: u32 = 261;
/// Only the first profile of a UKI can be the default without being named.
pub(super) const FIRST_PROFILE_DEFAULT: u32 = 261;
