//! Text encodings and escapes that other programs require.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// The SMBIOS OEM string that passes a systemd credential to a guest (systemd.system-credentials(7)).
pub(crate) fn credential(name: &str, value: &str) -> String {
    format!("io.systemd.credential.binary:{name}={}", STANDARD.encode(value))
}

/// Escapes `text` for use inside an XML or HTML element, or in a double-quoted attribute.
pub(crate) fn escape_markup(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Decodes little-endian UTF-16 up to its first NUL, as UEFI and FAT store text.
pub(crate) fn utf16(bytes: &[u8]) -> String {
    let units = bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair));
    String::from_utf16_lossy(&units.take_while(|unit| *unit != 0).collect::<Vec<_>>())
}

/// Encodes little-endian UTF-16, without adding a NUL.
pub(crate) fn to_utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Decodes UTF-8 up to its first NUL, as C programs store text.
pub(crate) fn until_nul(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// Reads a boolean as systemd's configuration files spell it.
pub(crate) fn boolean(word: &str) -> Option<bool> {
    match word {
        "1" | "yes" | "y" | "true" | "t" | "on" => Some(true),
        "0" | "no" | "n" | "false" | "f" | "off" => Some(false),
        _ => None,
    }
}

/// Names the first character of `text` that has no shape of its own, such as a no-break or zero-width space.
pub(crate) fn first_invisible(text: &str) -> Option<String> {
    let found = text.chars().find(|c| !c.is_ascii() && c.escape_debug().len() > 1)?;
    Some(format!("U+{:04X}", u32::from(found)))
}
