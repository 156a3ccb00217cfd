//! Text encodings and escapes that other programs require.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// The SMBIOS OEM string that passes a systemd credential to a guest (systemd.system-credentials(7)).
pub(crate) fn credential(name: &str, value: &str) -> String {
    format!("io.systemd.credential.binary:{name}={}", STANDARD.encode(value))
}

/// The number of a line, and what is wrong with it, with the remedy.
pub(crate) type Fault = (usize, String);

/// Decodes a user's file. Bytes that are not UTF-8 are an error in the part of a line that `without_comment` returns.
pub(crate) fn read(bytes: &[u8], without_comment: fn(&str) -> &str) -> Result<String, Fault> {
    let (text, has_invalid) = ksbake_kickstarts::decode(bytes);
    for (number, line) in (1..).zip(text.lines()) {
        let cause = match line {
            _ if line.contains('\0') => "a NUL, as UTF-16 without a byte-order mark does",
            _ if has_invalid && without_comment(line).contains('\u{fffd}') => {
                "bytes that are not UTF-8"
            }
            _ => continue,
        };
        return Err((number, format!("it holds {cause}; save the file as UTF-8")));
    }
    Ok(text.into_owned())
}

/// Returns `line` up to a `#` that starts a word outside quotes.
pub(crate) fn before_hash(line: &str) -> &str {
    let starts_comment = |(at, _): &(usize, &str)| {
        let before = &line[..*at];
        before.chars().next_back().is_none_or(char::is_whitespace)
            && ['"', '\''].iter().all(|quote| before.matches(*quote).count() % 2 == 0)
    };
    line.match_indices('#').take(64).find(starts_comment).map_or(line, |(at, _)| &line[..at])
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

/// Whether `bytes` hold `wanted` anywhere.
pub(crate) fn contains(bytes: &[u8], wanted: &[u8]) -> bool {
    bytes.windows(wanted.len()).any(|window| window == wanted)
}
