//! Makes the locales available, and sets the system's default locale.

use std::path::Path;

use anyhow::Result;

use super::set_variable;
use crate::error::bad_input;
use crate::host::cache::{self, Cache};
use crate::host::{Tree, ui};
use crate::plan::Plan;

const FALLBACK: &str = "C.UTF-8";
const KIND: &str = "locales";
const ARCHIVE: &str = "/usr/lib/locale/locale-archive";
/// The files and programs from which the locale archive is compiled. They make up its cache key.
const SOURCES: [&str; 6] = [
    "etc/locale.alias",
    "etc/locale.gen",
    "usr/bin/localedef",
    "usr/local/share/i18n",
    "usr/sbin/locale-gen",
    "usr/share/i18n",
];

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let language = &plan.settings.language;
    let installed = if tree.has_program("locale") {
        tree.command("locale").arg("-a").output()?
    } else {
        String::new()
    };
    let has = |locale: &str| {
        locale == FALLBACK || installed.lines().any(|listed| is_same_locale(listed, locale))
    };
    for locale in language.locales().filter(|locale| !has(locale)) {
        ui::warn(format!(
            "no installed package provides the locale {locale}; {FALLBACK} stands in for it"
        ));
    }
    let value = format!("\"{}\"", if has(&language.locale) { &language.locale } else { FALLBACK });
    plan.target
        .family
        .locale_files
        .iter()
        .try_for_each(|file| set_variable(tree, file, "LANG", &value))
}

/// Whether two names mean the same locale. glibc lists `de_DE.UTF-8` as `de_DE.utf8`, and `sr_RS.UTF-8@latin` as
/// `sr_RS@latin`.
fn is_same_locale(listed: &str, wanted: &str) -> bool {
    let plain = |name: &str| name.replace('-', "").to_lowercase();
    plain(listed) == plain(wanted) || listed == wanted.replace(".UTF-8", "")
}

/// Adds the plan's locales to /etc/locale.gen and compiles them, as Debian requires. The result is cached.
pub(super) fn generate(plan: &Plan, tree: &Tree, cache: &Cache) -> Result<()> {
    if !plan.target.family.compiles_locales || !tree.has_program("locale-gen") {
        return Ok(());
    }
    let supported = tree.text_or_empty("/usr/share/i18n/SUPPORTED")?;
    let mut list = tree.text_or_empty("/etc/locale.gen")?;
    for locale in plan.settings.language.locales().filter(|locale| *locale != FALLBACK) {
        let line = supported_line(&supported, locale).ok_or_else(|| {
            bad_input!(
                "lang: Debian has no locale {locale}; /usr/share/i18n/SUPPORTED lists those it has"
            )
        })?;
        if !list.lines().any(|listed| listed == line) {
            list = format!("{}\n{line}\n", list.trim_end());
        }
    }
    tree.write("/etc/locale.gen", list, 0o644)?;

    let is_source = |path: &Path| {
        SOURCES.iter().any(|source| path.starts_with(source) || Path::new(source).starts_with(path))
    };
    let key = cache::fingerprint(tree.root(), |path| match is_source(path) {
        true => cache::Detail::Contents,
        false => cache::Detail::Nothing,
    })?;
    if let Some(archive) = cache.file(KIND, &key)? {
        return tree.write(ARCHIVE, archive, 0o644);
    }
    tree.command("locale-gen").run()?;
    if let Ok(archive) = tree.read(ARCHIVE) {
        cache.store_file(KIND, &key, &archive)?;
        // localedef leaves holes in the file, which mkfs keeps. A copy from the cache has none, so this one gets none.
        tree.write(ARCHIVE, archive, 0o644)?;
    }
    Ok(())
}

/// Finds the line for `locale` in Debian's list of supported locales. That list omits the character set from a name if
/// it is the locale's default one.
pub(super) fn supported_line<'a>(supported: &'a str, locale: &str) -> Option<&'a str> {
    let charset = locale.split(['.', '@']).nth(1)?;
    let short = locale.replace(&format!(".{charset}"), "");
    supported.lines().find(|line| {
        line.split_once(' ')
            .is_some_and(|(name, set)| set == charset && (name == locale || name == short))
    })
}
