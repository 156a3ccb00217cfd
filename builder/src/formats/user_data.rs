//! Checks user data. cloud-init tells its kind by the first line, and skips what it does not know or cannot parse with
//! only a line in its log.

use std::collections::BTreeMap;
use std::io::Read;

use super::text::{self, Fault};
use serde::de::IgnoredAny;

const GZIP: [u8; 2] = [0x1f, 0x8b];
const MAX_BYTES: u64 = 32 << 20;
const CLOUD_CONFIG: &str = "#cloud-config";
const TEMPLATE: &str = "## template: jinja";
/// The starts of cloud-init's `INCLUSION_TYPES_MAP`, less those that begin with another.
const STARTS: [&str; 6] =
    ["#!", CLOUD_CONFIG, "#cloud-boothook", "#include", "#part-handler", TEMPLATE];

/// Returns the text to hand to cloud-init.
pub(crate) fn read(mut bytes: Vec<u8>) -> Result<String, Fault> {
    if bytes.starts_with(&GZIP) {
        let mut plain = Vec::new();
        match flate2::read::MultiGzDecoder::new(&bytes[..]).take(MAX_BYTES).read_to_end(&mut plain)
        {
            Ok(length) if (length as u64) < MAX_BYTES => bytes = plain,
            _ => {
                return Err((
                    1,
                    "its gzip data is damaged, or holds 32 MiB or more; give the plain file".into(),
                ));
            }
        }
    }
    let text = text::read(&bytes, text::before_hash)?;
    let lower = text.trim_start().to_lowercase();
    let is_known = |text: &str| STARTS.iter().any(|start| text.starts_with(start));
    let (first, rest) = lower.split_once('\n').unwrap_or((&lower, ""));
    let headers = lower.lines().take_while(|line| !line.is_empty());
    let is_mime =
        !first.starts_with('#') && headers.take(20).any(|line| line.starts_with("mime-version:"));
    let after_heading = rest.trim_start();
    if !is_mime && !is_known(first) {
        return Err((1, "its first line names no kind of user data; start it with #cloud-config, or with #! for a script".into()));
    } else if first.starts_with(TEMPLATE)
        && !is_known(after_heading)
        && !after_heading.starts_with('{')
    {
        return Err((
            2,
            "the template names no kind of user data; add #cloud-config, or #! for a script".into(),
        ));
    } else if first.starts_with(CLOUD_CONFIG) && !first.starts_with("#cloud-config-") {
        check_yaml(&text)?;
        return Ok(text);
    }
    // The kernel runs a script, and a mail parser reads headers, only from the very first byte on.
    Ok(text.trim_start().to_owned())
}

fn check_yaml(text: &str) -> Result<(), Fault> {
    // Text from a web page often has these where YAML needs a space, and is then valid with another meaning.
    let is_misleading = |line: &str| {
        let after_indent = line.trim_start_matches([' ', '-']);
        after_indent.starts_with('\u{a0}')
            || (line.contains(":\u{a0}") && !line.contains(": ") && !after_indent.starts_with('#'))
    };
    if let Some(index) = text.lines().position(is_misleading) {
        return Err((
            index + 1,
            "it holds a no-break space (U+00A0); type a space in its place".into(),
        ));
    }
    let fault = |error: serde_norway::Error, cause: String| {
        (error.location().map_or(1, |place| place.line()), cause)
    };
    serde_norway::from_str::<IgnoredAny>(text).map_err(|error| {
        let cause = format!("it is not valid YAML: {error}; correct it");
        fault(error, cause)
    })?;
    // This error would quote the text, which may hold a password.
    let settings = serde_norway::from_str::<Option<BTreeMap<String, IgnoredAny>>>(text);
    settings
        .map(drop)
        .map_err(|error| fault(error, "it holds no settings; write each as `name: value`".into()))
}
