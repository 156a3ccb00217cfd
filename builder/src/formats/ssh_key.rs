//! Checks public ssh keys, in the form of a line of `authorized_keys` (sshd(8)). sshd skips a damaged one in silence.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::text::first_invisible;

/// The start of each type's name, and how many fields its key has, including that name (RFC 4253, RFC 5656, RFC 8709
/// and OpenSSH's PROTOCOL.u2f).
const FIELDS: [(&str, usize); 6] = [
    ("ssh-rsa", 3),
    ("ssh-dss", 5),
    ("ssh-ed25519", 2),
    ("ecdsa-", 3),
    ("sk-ecdsa-", 4),
    ("sk-ssh-", 3),
];
/// The starts of the options that may come before a key.
const OPTIONS: &str = "agent-forwarding cert-authority command= environment= expiry-time= from= no- permit \
    port-forwarding principals= pty restrict tunnel= user-rc verify-required x11-forwarding";

/// Checks one line. An error is a clause that gives the cause, and quotes nothing that could be private.
pub(crate) fn check(line: &str) -> Result<(), String> {
    let words: Vec<_> = line.split([' ', '\t']).filter(|word| !word.is_empty()).collect();
    // Every key starts with the length of its type's name, which is AAAA in Base64.
    let is_key = |word: &&str| word.starts_with("AAAA");
    let at = words.iter().position(is_key);
    if let Some(code) = first_invisible(&words[..at.map_or(words.len(), |at| at + 1)].concat()) {
        return Err(format!("it holds the invisible character {code}"));
    }
    let at = at.ok_or("it is not an OpenSSH public key")?;
    let kind = type_of(words[at])?;
    let first = words[0].to_lowercase();
    if at == 0 || words[at - 1] != kind {
        Err(format!("the word before the key is not exactly {kind}"))
    } else if at > 1 && !OPTIONS.split(' ').any(|option| first.starts_with(option)) {
        Err(format!("what comes before {kind} is no option of sshd"))
    } else if words[at + 1..].iter().any(is_key) {
        Err("the line holds a second key".into())
    } else if line.contains(|c: char| c.is_control() && c != '\t') {
        Err("it holds a control character".into())
    } else {
        Ok(())
    }
}

/// Returns the type that the Base64 text of a key names, if the key is whole.
fn type_of(base64: &str) -> Result<String, &'static str> {
    const DAMAGED: &str =
        "it is cut short, broken by a space or a line break, or otherwise damaged";
    let bytes = STANDARD.decode(base64).map_err(|_| DAMAGED)?;
    let (mut fields, mut rest) = (Vec::new(), &bytes[..]);
    while let Some((length, tail)) = rest.split_first_chunk()
        && let Some((field, tail)) = tail.split_at_checked(u32::from_be_bytes(*length) as usize)
    {
        fields.push(field);
        rest = tail;
    }
    let kind =
        fields.first().filter(|name| name.iter().all(u8::is_ascii_graphic)).ok_or(DAMAGED)?;
    let kind = String::from_utf8_lossy(kind).into_owned();
    let expected =
        FIELDS.iter().find(|(start, _)| kind.starts_with(start)).map(|(_, count)| *count);
    if kind.contains("-cert-") {
        Err("it is a certificate, and not the key that goes with it")
    } else if rest.is_empty() && expected.map_or(fields.len() > 1, |count| count == fields.len()) {
        Ok(kind)
    } else {
        Err(DAMAGED)
    }
}

/// Returns what comes before the key in `line`. Any other text, in any line, is a comment or is checked as a key.
#[cfg(feature = "libvirt")]
pub(crate) fn options_of(line: &str) -> &str {
    line.split_once("AAAA").filter(|_| !line.starts_with('#')).map_or("", |(before, _)| before)
}

/// Returns the keys in the `text` of a file, which may also be in the form that PuTTY exports (RFC 4716). An error has
/// the number of the line, and the cause with its remedy.
#[cfg(feature = "libvirt")]
pub(crate) fn read_all(text: &str) -> Result<Vec<String>, (usize, String)> {
    let unfit =
        |line, cause: &str| (line, format!("{cause}; copy the file that ends in .pub again"));
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if text.contains("PRIVATE KEY") || text.starts_with("PuTTY-User-Key-File") {
        return Err((1, "it is a private key; name the file that ends in .pub".into()));
    } else if text.contains("-----BEGIN") {
        return Err((
            1,
            "it is in PEM form; convert it with `ssh-keygen -i -m PKCS8 -f FILE`".into(),
        ));
    } else if text.trim_start().starts_with("---- BEGIN SSH2 PUBLIC KEY") {
        let unfolded = text.replace("\\\n", "");
        let base64: String =
            unfolded.lines().filter(|line| !line.contains([':', '-'])).map(str::trim).collect();
        let kind = type_of(&base64).map_err(|cause| unfit(1, cause))?;
        return Ok(vec![format!("{kind} {base64}")]);
    }
    let mut keys = Vec::new();
    for (number, line) in (1..).zip(text.lines().map(str::trim)) {
        if !line.is_empty() && !line.starts_with('#') {
            check(line).map_err(|cause| unfit(number, &cause))?;
            keys.push(line.to_owned());
        }
    }
    if keys.is_empty() { Err(unfit(1, "it holds no key")) } else { Ok(keys) }
}
