//! Parses the output of the probe's scripts, which consists of sections that each begin with the line `@@ NAME`.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

pub(in crate::vm) struct Sections(HashMap<String, String>);

impl Sections {
    pub(in crate::vm) fn parse(output: &str) -> Self {
        let output = format!("\n{output}");
        let sections = output.split("\n@@ ").skip(1).map(|section| {
            let (name, text) = section.split_once('\n').unwrap_or((section, ""));
            (name.to_owned(), text.trim().to_owned())
        });
        Self(sections.collect())
    }

    pub(in crate::vm) fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Returns the text of a section, or an empty string if the section is missing.
    pub(in crate::vm) fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// Decodes a section that holds Base64.
    pub(in crate::vm) fn bytes(&self, name: &str) -> Vec<u8> {
        STANDARD.decode(self.text(name).replace('\n', "")).unwrap_or_default()
    }

    /// Splits each line of a section into words.
    pub(in crate::vm) fn rows(&self, name: &str) -> impl Iterator<Item = Vec<&str>> {
        self.text(name).lines().map(|line| line.split_whitespace().collect())
    }
}
