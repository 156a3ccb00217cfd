//! Parses `pkcs11:` URIs (RFC 7512).

use std::collections::HashMap;

use crate::Error;

/// The attributes that narrow the choice of a token or an object, and those that say how to reach it.
const KNOWN: [&str; 13] = [
    "token",
    "manufacturer",
    "model",
    "serial",
    "slot-id",
    "object",
    "id",
    "type",
    "module-path",
    "module-name",
    "pin-value",
    "pin-source",
    "slot-description",
];

/// The attributes of a URI by name, with their values percent-decoded.
pub(super) struct Uri(HashMap<String, Vec<u8>>);

impl Uri {
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        let rest = text.strip_prefix("pkcs11:");
        let rest = rest.ok_or_else(|| Error::Token("a URI starts with pkcs11:".into()))?;
        let mut attributes = HashMap::new();
        // Like much other software, we accept each attribute on either side of the question mark.
        for attribute in rest.split([';', '?', '&']).filter(|attribute| !attribute.is_empty()) {
            // The message leaves the text out, as it may be part of a PIN.
            let (name, value) = attribute
                .split_once('=')
                .filter(|(name, _)| KNOWN.contains(name))
                .ok_or_else(|| {
                    Error::Token(format!(
                        "the URI has an attribute other than {}",
                        KNOWN.join(", ")
                    ))
                })?;
            let value = percent_encoding::percent_decode_str(value).collect();
            if attributes.insert(name.to_owned(), value).is_some() {
                return Err(Error::Token(format!("the URI has {name} twice")));
            }
        }
        Ok(Self(attributes))
    }

    pub(super) fn bytes(&self, name: &str) -> Option<Vec<u8>> {
        self.0.get(name).cloned()
    }

    pub(super) fn text(&self, name: &str) -> Option<String> {
        self.0.get(name).map(|value| String::from_utf8_lossy(value).into_owned())
    }
}
