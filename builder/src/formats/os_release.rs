//! Reads os-release(5), in which a system names its distribution and release.

pub(crate) struct OsRelease<'a>(&'a str);

impl<'a> OsRelease<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Self(text)
    }

    /// The value of `key`, without its quotes. As in a shell, the last assignment wins.
    pub(crate) fn get(&self, key: &str) -> Option<&'a str> {
        let mut assignments = self.0.lines().filter_map(|line| line.split_once('='));
        let (_, value) = assignments.rfind(|(name, _)| name.trim() == key)?;
        Some(value.trim().trim_matches(['"', '\'']))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_lose_their_quotes_and_the_last_one_counts() {
        let release = OsRelease::new(
            "#ID=no\nVARIANT_ID=server\nID=old\r\nID='rhel'\r\nVERSION=\"9.6 (Plow)\"\n",
        );
        assert_eq!(release.get("ID"), Some("rhel"));
        assert_eq!(release.get("VERSION"), Some("9.6 (Plow)"));
        assert_eq!(release.get("ID_LIKE"), None);
    }
}
