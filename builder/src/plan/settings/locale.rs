//! Plans the language and the keyboard.

use ksbake_kickstarts::{Span, model};
use serde::Serialize;

use crate::plan::{Problems, Request};

/// The locale that Anaconda chooses for each language that is given without a territory.
const USUAL_LOCALES: &str = include_str!("usual-locales.txt");

#[derive(Debug, Serialize)]
pub(crate) struct Language {
    /// The value of `LANG`, always with its character set.
    pub(crate) locale: String,
    pub(crate) additional: Vec<String>,
}

impl Language {
    pub(crate) fn locales(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.locale).chain(&self.additional).map(String::as_str)
    }
}

/// The keyboard settings. If the keymap or the layouts are missing, they are derived later from the other, through the
/// image's own table of keymaps.
#[derive(Debug, Serialize)]
pub(crate) struct Keyboard {
    pub(crate) keymap: Option<String>,
    pub(crate) layouts: Vec<XkbLayout>,
    pub(crate) options: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct XkbLayout {
    pub(crate) name: String,
    /// The layout's variant, or an empty string for the default variant.
    pub(crate) variant: String,
}

impl Keyboard {
    pub(crate) fn is_us(&self) -> bool {
        self.keymap.as_deref().is_none_or(|keymap| keymap == "us")
            && self.layouts.iter().all(|layout| layout.name == "us" && layout.variant.is_empty())
    }
}

pub(super) fn language(request: &Request, problems: &mut Problems) -> Language {
    let Some(command) = &request.kickstart.lang else {
        let locale = request.target.family.default_locale;
        return Language { locale: locale.into(), additional: Vec::new() };
    };
    let mut locale = |text: &String| {
        full_locale(text).unwrap_or_else(|| {
            let help = "write language, territory and character set, as in en_US.UTF-8";
            problems.error(command.span, format!("{text:?} is not a locale"), help);
            "C.UTF-8".into()
        })
    };
    Language {
        locale: locale(&command.locale),
        additional: command.add_support.iter().map(locale).collect(),
    }
}

/// Normalises `text` to `language_TERRITORY.charset@modifier`, with UTF-8 unless it names another character set.
/// Returns `None` if `text` is not a locale.
fn full_locale(text: &str) -> Option<String> {
    let (rest, modifier) = text.split_at(text.find('@').unwrap_or(text.len()));
    let (name, charset) = rest.split_once('.').unwrap_or((rest, "UTF-8"));
    let usual =
        || USUAL_LOCALES.split_whitespace().find(|usual| usual.split('_').next() == Some(name));
    let name = if name == "POSIX" { "C" } else { usual().unwrap_or(name) };
    let is_utf8 = charset.replace('-', "").eq_ignore_ascii_case("utf8");
    let is_code = |code: &str, test: fn(&u8) -> bool| {
        (2..=3).contains(&code.len()) && code.as_bytes().iter().all(test)
    };
    let named = match name.split_once('_') {
        Some((language, territory)) => {
            is_code(language, u8::is_ascii_lowercase) && is_code(territory, u8::is_ascii_uppercase)
        }
        None => matches!(name, "C" | "eo"),
    };
    let is_plain = |text: &str| text.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-');
    (named
        && !charset.is_empty()
        && is_plain(charset)
        && is_plain(modifier.trim_start_matches('@')))
    .then(|| format!("{name}.{}{modifier}", if is_utf8 { "UTF-8" } else { charset }))
}

pub(super) fn keyboard(command: &model::Keyboard, problems: &mut Problems) -> Keyboard {
    let span = command.span;
    let (bare_layout, bare_keymap) = match &command.layout {
        Some(bare) if bare.contains('(') => (Some(bare), None),
        bare => (None, bare.as_ref()),
    };
    let keymap = command.vc_keymap.as_ref().or(bare_keymap).cloned();
    if let Some(keymap) = &keymap {
        problems.word(span, "the keymap", keymap, "-_.");
    }
    for option in &command.switch {
        problems.word(span, "the layout switch", option, "-_:");
    }
    let written =
        command.x_layouts.iter().chain(bare_layout.filter(|_| command.x_layouts.is_empty()));
    let layouts = written.map(|text| xkb_layout(span, text, problems)).collect();
    Keyboard { keymap, layouts, options: command.switch.clone() }
}

/// Parses an XKB layout with an optional variant, such as `cz` or `cz (qwerty)`.
fn xkb_layout(span: Span, text: &str, problems: &mut Problems) -> XkbLayout {
    let split = text.trim().strip_suffix(')').and_then(|text| text.split_once('('));
    let (name, variant) =
        split.map_or((text.trim(), ""), |(name, variant)| (name.trim(), variant.trim()));
    problems.word(span, "the layout", name, "-_");
    if !variant.is_empty() {
        problems.word(span, "the layout variant", variant, "-_");
    }
    XkbLayout { name: name.into(), variant: variant.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locales_get_their_character_set_or_are_refused() {
        let cases = [
            ("en_US", Some("en_US.UTF-8")),
            ("de_DE.utf8", Some("de_DE.UTF-8")),
            ("sr_RS@latin", Some("sr_RS.UTF-8@latin")),
            ("en_GB.ISO-8859-15", Some("en_GB.ISO-8859-15")),
            ("C.UTF-8", Some("C.UTF-8")),
            ("en", Some("en_US.UTF-8")),
            ("pt.utf8", Some("pt_BR.UTF-8")),
            ("sr@latin", Some("sr_RS.UTF-8@latin")),
            ("xx", None),
            ("english", None),
            ("en-US", None),
            ("en_US.$(id)", None),
        ];
        for (text, expected) in cases {
            assert_eq!(full_locale(text).as_deref(), expected, "{text}");
        }
    }
}
