//! Lists the boot entries that systemd-boot finds, and works out which one it starts (UAPI.1, "Boot Loader
//! Specification").

use std::cmp::{Ordering, Reverse};

use anyhow::{Result, ensure};
use ksbake_signing::VariableStore;
use ksbake_uki::pe::Pe;

use crate::firmware::variables::LOADER;
use crate::formats::fat::Fat;
use crate::formats::os_release::OsRelease;
use crate::formats::text::utf16;

const MAX_FILES: usize = 64;
pub(super) const CONFIG: &str = "/loader/loader.conf";

pub(super) struct Entry<'a> {
    pub(super) volume: &'a Fat<'a>,
    /// The path of the program that the entry starts.
    pub(super) path: String,
    /// The file in `/loader/entries` that defines the entry. A UKI in `/EFI/Linux` needs none.
    pub(super) config_file: Option<String>,
    pub(super) options: String,
    /// The initrds and device trees that the entry loads as separate files.
    pub(super) loose_files: Vec<String>,
    id: String,
    /// Whether the entry's boot counter has run out.
    has_no_tries_left: bool,
    sort_key: Option<String>,
    version: String,
}

/// The values of `key` in a loader entry or in systemd-boot's configuration.
fn values<'a>(text: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    let pairs = text.lines().filter_map(|line| line.trim().split_once([' ', '\t', '=']));
    pairs.filter(move |(name, _)| *name == key).map(|(_, value)| value.trim())
}

fn first_of(text: &str, keys: &[&str]) -> Option<String> {
    keys.iter().find_map(|key| Some(values(text, key).last()?.trim_matches(['"', '\'']).to_owned()))
}

/// The files in `folder` whose names end in `suffix`, in any case.
pub(super) fn files(volume: &Fat, folder: &str, suffix: &str) -> Result<Vec<String>> {
    let names =
        volume.list(folder)?.into_iter().filter(|name| name.to_lowercase().ends_with(suffix));
    let paths: Vec<_> = names.map(|name| format!("{folder}/{name}")).collect();
    ensure!(paths.len() <= MAX_FILES, "{folder} holds more than {MAX_FILES} files to check");
    Ok(paths)
}

/// Returns `path` without its boot counter (`+LEFT-DONE`), and whether that counter has run out.
pub(super) fn without_counter(path: &str) -> (String, bool) {
    let parts = path.rsplit_once('.').and_then(|(stem, end)| Some((stem.rsplit_once('+')?, end)));
    let counted = parts.and_then(|((stem, counter), end)| {
        let numbers: Vec<u32> =
            counter.splitn(2, '-').map(str::parse).collect::<Result<_, _>>().ok()?;
        Some((format!("{stem}.{end}"), numbers[0] == 0))
    });
    counted.unwrap_or((path.to_owned(), false))
}

impl<'a> Entry<'a> {
    fn new(volume: &'a Fat<'a>, file: &str) -> Self {
        let (id, has_no_tries_left) =
            without_counter(&file.rsplit('/').next().unwrap_or(file).to_lowercase());
        Self {
            volume,
            path: file.to_owned(),
            config_file: None,
            options: String::new(),
            loose_files: Vec::new(),
            id,
            has_no_tries_left,
            sort_key: None,
            version: String::new(),
        }
    }

    fn from_config(volume: &'a Fat<'a>, file: &str, text: &str) -> Option<Self> {
        let loose_files = ["initrd", "devicetree"].iter().flat_map(|key| values(text, key));
        Some(Self {
            path: first_of(text, &["uki", "efi", "linux"])?.replace('\\', "/"),
            config_file: Some(file.to_owned()),
            options: values(text, "options").collect::<Vec<_>>().join(" "),
            loose_files: loose_files.map(str::to_owned).collect(),
            sort_key: first_of(text, &["sort-key"]),
            version: first_of(text, &["version"]).unwrap_or_default(),
            ..Self::new(volume, file)
        })
    }

    /// Makes the entry for a UKI, or returns `None` if systemd-boot would not list the file.
    fn from_uki(volume: &'a Fat<'a>, file: &str, bytes: &[u8]) -> Option<Self> {
        // A file with damaged headers is kept, so that the report shows it.
        let Ok(pe) = Pe::parse(bytes) else { return Some(Self::new(volume, file)) };
        let text = String::from_utf8_lossy(pe.section(".linux").and(pe.section(".osrel"))?.data());
        let os_release = OsRelease::new(&text);
        let version = os_release.first_of(&["IMAGE_VERSION", "VERSION", "VERSION_ID", "BUILD_ID"]);
        Some(Self {
            sort_key: os_release.first_of(&["IMAGE_ID", "ID"]).map(str::to_owned),
            version: version.unwrap_or_default().to_owned(),
            ..Self::new(volume, file)
        })
    }
}

/// Returns all boot entries. The first is the one that systemd-boot starts.
pub(super) fn find<'a>(volumes: &[&'a Fat<'a>], store: &VariableStore) -> Result<Vec<Entry<'a>>> {
    let mut entries = Vec::new();
    for volume in volumes {
        for file in files(volume, "/EFI/Linux", ".efi")? {
            entries.extend(
                volume.read(&file)?.and_then(|bytes| Entry::from_uki(volume, &file, &bytes)),
            );
        }
        for file in files(volume, "/loader/entries", ".conf")? {
            let text = volume.read(&file)?.unwrap_or_default();
            if let Some(entry) = Entry::from_config(volume, &file, &String::from_utf8_lossy(&text))
                && volume.has(&entry.path)?
            {
                entries.push(entry);
            }
        }
    }
    entries.sort_by(|a, b| {
        let rank = |entry: &Entry| {
            (entry.has_no_tries_left, Reverse(entry.sort_key.is_some()), entry.sort_key.clone())
        };
        let by_version = if a.sort_key.is_some() {
            compare_versions(&b.version, &a.version)
        } else {
            Ordering::Equal
        };
        rank(a).cmp(&rank(b)).then(by_version).then_with(|| compare_versions(&b.id, &a.id))
    });

    let config =
        String::from_utf8_lossy(&volumes[0].read(CONFIG)?.unwrap_or_default()).into_owned();
    let variable = |name| store.get(LOADER, name).map(|variable| utf16(&variable.data));
    let default = variable("LoaderEntryDefault").or(first_of(&config, &["default"]));
    let default = if default.as_deref() == Some("@saved") {
        variable("LoaderEntryLastBooted")
    } else {
        default
    };
    let patterns = [variable("LoaderEntryOneShot"), default, first_of(&config, &["default"])];
    let chosen =
        patterns.iter().flatten().filter(|pattern| pattern.matches('*').count() < 8).find_map(
            |pattern| {
                let pattern = glob::Pattern::new(&pattern.to_lowercase()).ok()?;
                entries.iter().position(|entry| pattern.matches(&entry.id))
            },
        );
    if let Some(index) = chosen {
        entries[..=index].rotate_right(1);
    }
    Ok(entries)
}

/// Removes the variables that override the default entry in `loader.conf`.
pub(super) fn forget_choice(store: &mut VariableStore) -> Result<()> {
    for name in ["LoaderEntryOneShot", "LoaderEntryDefault"] {
        store.remove(LOADER, name)?;
    }
    Ok(())
}

/// Compares two versions by the rules of UAPI.10, "Version Format Specification".
fn compare_versions(a: &str, b: &str) -> Ordering {
    /// Splits a version into ranked parts. `~` sorts before the end of the version, and a number after all else.
    fn parts(text: &str) -> Vec<(u8, usize, &[u8])> {
        let same = |a: &u8, b: &u8| {
            (a.is_ascii_digit() && b.is_ascii_digit())
                || (a.is_ascii_alphabetic() && b.is_ascii_alphabetic())
        };
        let ranked = text.as_bytes().chunk_by(same).filter_map(|part| match part[0] {
            b'0'..=b'9' => {
                let digits = &part[part.iter().take_while(|digit| **digit == b'0').count()..];
                Some((6, digits.len(), digits))
            }
            letter if letter.is_ascii_alphabetic() => Some((5, 0, part)),
            sign => Some((b"~\0-^.".iter().position(|known| *known == sign)? as u8, 0, part)),
        });
        ranked.chain([(1, 0, &[][..])]).collect()
    }
    parts(a).cmp(&parts(b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_sort_as_the_specification_lists_them() {
        let rising = [
            "122.1",
            "123~rc1-1",
            "123",
            "123-a",
            "123-a.1",
            "123-1",
            "123-1.1",
            "123^post1",
            "123.a-1",
            "123.1-1",
            "123a-1",
            "124-1",
        ];
        for pair in rising.windows(2) {
            assert_eq!(compare_versions(pair[0], pair[1]), Ordering::Less, "{pair:?}");
        }
    }

    #[test]
    fn only_a_counter_is_taken_off_a_name() {
        let cases = [
            ("a+3.efi", "a.efi", false),
            ("a+0-3.efi", "a.efi", true),
            ("6.1+deb13.efi", "6.1+deb13.efi", false),
        ];
        for (name, plain, has_no_tries_left) in cases {
            assert_eq!(without_counter(name), (plain.to_owned(), has_no_tries_left));
        }
    }
}
