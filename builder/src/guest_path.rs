//! Absolute paths inside the image. They have their own type so that they cannot be confused with host paths.

use std::path::Path;
use std::str::FromStr;

use serde::Serialize;

/// An absolute path with no `.`, `..`, repeated or trailing slash, or control character.
/// Parents sort before their children.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, derive_more::Display)]
pub(crate) struct GuestPath(String);

impl GuestPath {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_root(&self) -> bool {
        self.0 == "/"
    }
}

impl FromStr for GuestPath {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.starts_with('/') {
            return Err(format!("{text:?} is not an absolute path; start it with /"));
        }
        if text.contains(char::is_control) {
            return Err(format!("{text:?} holds a control character; remove it"));
        }
        let parts: Vec<&str> = text.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
        if parts.contains(&"..") {
            return Err(format!("{text:?} holds \"..\"; write the path without it"));
        }
        Ok(Self(format!("/{}", parts.join("/"))))
    }
}

impl AsRef<Path> for GuestPath {
    fn as_ref(&self) -> &Path {
        Path::new(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_normalised_or_refused() {
        let cases = [
            ("/", Some("/")),
            ("//var/./log/", Some("/var/log")),
            ("/srv/my data", Some("/srv/my data")),
            ("var", None),
            ("/var/../etc", None),
            ("/a\nb", None),
        ];
        for (text, expected) in cases {
            assert_eq!(
                text.parse::<GuestPath>().ok().as_ref().map(GuestPath::as_str),
                expected,
                "{text:?}"
            );
        }
    }
}
