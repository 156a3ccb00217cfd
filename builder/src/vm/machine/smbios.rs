//! Hands OEM strings, such as systemd credentials, to the guest as an SMBIOS table.

/// The type of the OEM strings table (SMBIOS 3.7, section 7.12).
const OEM_STRINGS: u8 = 11;
const HEADER_BYTES: u8 = 5;
/// The handle that QEMU gives its own table of this type.
const HANDLE: u16 = 0x0e00;

/// Builds the whole table, for `-smbios file=`. QEMU's `value=` would show secrets in the process list, and its `path=`
/// appends stray bytes in many versions.
pub(super) fn table(strings: &[String]) -> Vec<u8> {
    let [low, high] = HANDLE.to_le_bytes();
    let header = [OEM_STRINGS, HEADER_BYTES, low, high, strings.len() as u8];
    [&header[..], strings.join("\0").as_bytes(), b"\0\0"].concat()
}
