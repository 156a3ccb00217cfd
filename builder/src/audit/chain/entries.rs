//! Lists the boot entries that systemd-boot finds, in the order of its menu (UAPI.1, "Boot Loader Specification").

use std::cmp::Ordering;

use anyhow::Result;
use ksbake_signing::VariableStore;
use ksbake_uki::pe::Pe;

use super::versions::compare_versions;
use super::{Walker, since};
use crate::firmware::variables::LOADER;
use crate::formats::esp::UKI_FOLDER;
use crate::formats::fat::Fat;
use crate::formats::text::until_nul;

pub(crate) const CONFIG: &str = "/loader/loader.conf";
const MAX_TEXT_BYTES: usize = 64 << 10;
const MAX_PROFILES: usize = 256;

#[derive(Clone)]
pub(super) struct Entry<'a> {
    pub(super) volume: &'a Fat<'a>,
    /// The UKI in `/EFI/Linux`, or the file in `/loader/entries`, that makes the entry.
    pub(super) file: String,
    pub(super) id: String,
    /// The key that names the program: `linux`, `efi`, `uki` or `uki-url`. It is empty for a UKI in `/EFI/Linux`.
    pub(super) key: String,
    /// The path of the program.
    pub(super) path: String,
    pub(super) options: Option<String>,
    pub(super) profile: usize,
    pub(super) initrds: Vec<String>,
    /// The device trees, credentials and extensions that the entry loads.
    pub(super) other_files: Vec<String>,
    /// The tries that are left and those that are done, if the file's name has a boot counter.
    pub(super) tries: Option<(u32, u32)>,
    /// The id of a UKI's first profile, for its other profiles.
    id_without_profile: Option<String>,
    sort_key: Option<String>,
    machine_id: Option<String>,
    version: String,
}

/// The lines of a file that systemd's EFI programs read, each split into a key and a value.
pub(super) struct Settings(Vec<(String, String)>);

impl Settings {
    pub(super) fn parse(bytes: &[u8], separators: &[char], version: u32) -> Self {
        let text = until_nul(bytes);
        let quotes: &[char] = if version >= since::SINGLE_QUOTES { &['"', '\''] } else { &['"'] };
        let setting = |line: &str| {
            let (key, value) = line.trim_matches([' ', '\t']).split_once(separators)?;
            let value = value.trim_start_matches(separators);
            let unquoted =
                quotes.iter().find_map(|&quote| value.strip_prefix(quote)?.strip_suffix(quote));
            Some((key.to_owned(), unquoted.unwrap_or(value).to_owned()))
        };
        Self(text.split(['\n', '\r']).filter_map(setting).collect())
    }

    pub(super) fn all(&self, wanted: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(key, _)| key == wanted).map(|(_, value)| value.as_str())
    }

    /// The last value of the first of `keys` that is set.
    pub(super) fn get(&self, keys: &[&str]) -> Option<String> {
        keys.iter().find_map(|key| self.all(key).last()).map(str::to_owned)
    }
}

/// Decodes text as the stub does: it ends at a NUL, control characters become spaces, and the ends are trimmed.
pub(super) fn section_text(bytes: &[u8], version: u32) -> String {
    let text = until_nul(&bytes[..bytes.len().min(MAX_TEXT_BYTES)])
        .replace(|c: char| c.is_ascii_control(), " ");
    if version >= since::ADDONS { text.trim_matches(' ') } else { text.trim_end_matches(' ') }
        .to_owned()
}

/// Splits a path into the part before its boot counter (`+LEFT-DONE`), that counter, and the extension.
pub(super) fn split_counter(path: &str) -> Option<(&str, (u32, u32), &str)> {
    let (rest, extension) = path.rsplit_once('.')?;
    let (stem, counter) = rest.rsplit_once('+')?;
    let (left, done) = counter.split_once('-').unwrap_or((counter, "0"));
    Some((stem, (left.parse().ok()?, done.parse().ok()?), extension))
}

/// Removes the variables that override the default entry in `loader.conf`.
pub(crate) fn forget_choice(store: &mut VariableStore) -> Result<()> {
    for name in ["LoaderEntryOneShot", "LoaderEntryPreferred", "LoaderEntryDefault"] {
        store.remove(LOADER, name)?;
    }
    Ok(())
}

impl<'a> Walker<'a> {
    /// Returns the entries that systemd-boot of this `version` finds on `volumes`, when its own path is `own_path`.
    pub(super) fn loader_entries(
        &self,
        volumes: &[&'a Fat<'a>],
        version: u32,
        own_path: &str,
    ) -> Result<Vec<Entry<'a>>> {
        let mut entries = Vec::new();
        for volume in volumes {
            for (folder, suffix) in [(UKI_FOLDER, ".efi"), ("/loader/entries", ".conf")] {
                for file in self.disk.files(volume, folder, suffix)? {
                    if file[folder.len()..].to_lowercase().starts_with("/auto-") {
                        continue;
                    }
                    let bytes = self.disk.read(volume, &file)?.unwrap_or_default();
                    let entry = self.entry_for(volume, file, version);
                    if suffix == ".efi" {
                        entries.extend(self.uki_entries(entry, &bytes, version));
                    } else if let Some(entry) = self.configured_entry(entry, &bytes, version)
                        && !(entry.key == "efi" && entry.path.eq_ignore_ascii_case(own_path))
                        && (entry.key == "uki-url" || volume.has(&entry.path)?)
                    {
                        entries.push(entry);
                    }
                }
            }
        }
        // This is systemd's insertion sort. The order is not a total one, which Rust's own sorts require.
        for sorted in 1..entries.len() {
            let is_before = |entry: &Entry| entry.compare(&entries[sorted], version).is_le();
            let place = entries[..sorted].iter().rposition(is_before).map_or(0, |index| index + 1);
            entries[place..=sorted].rotate_right(1);
        }
        Ok(entries)
    }

    /// Starts the entry of `file`, with the boot counter that earlier tries have left.
    fn entry_for(&self, volume: &'a Fat<'a>, file: String, version: u32) -> Entry<'a> {
        let name = file.rsplit('/').next().unwrap_or_default();
        let (mut id, mut tries) = (name.to_lowercase(), None);
        if let Some((stem, (left, done), extension)) = split_counter(name) {
            let used = self
                .changes
                .tries
                .get(&(volume.partition.number, file.clone()))
                .copied()
                .unwrap_or(0);
            let (left, done) = (left.saturating_sub(used), done.saturating_add(used));
            tries = Some((left, done));
            if version >= since::PROFILES {
                id = format!("{stem}.{}", extension.to_lowercase());
            } else if used > 0 {
                id = format!("{stem}+{left}-{done}.{extension}").to_lowercase();
            }
        }
        Entry {
            volume,
            id,
            key: String::new(),
            path: file.clone(),
            file,
            options: None,
            profile: 0,
            initrds: Vec::new(),
            other_files: Vec::new(),
            tries,
            id_without_profile: None,
            sort_key: None,
            machine_id: None,
            version: String::new(),
        }
    }

    /// Completes the entry of a file in `/loader/entries`, unless systemd-boot passes it over.
    fn configured_entry(&self, entry: Entry<'a>, bytes: &[u8], version: u32) -> Option<Entry<'a>> {
        let settings = Settings::parse(bytes, &[' ', '\t'], version);
        let is_new = version >= since::UKI_KEY;
        let keys: &[&str] =
            if is_new { &["linux", "efi", "uki", "uki-url"] } else { &["linux", "efi"] };
        let programs: Vec<_> =
            settings.0.iter().filter(|(key, _)| keys.contains(&&**key)).collect();
        let (key, path) = programs.last()?;
        if (is_new && programs.iter().any(|(other, _)| other != key))
            || settings
                .all("architecture")
                .any(|arch| !arch.eq_ignore_ascii_case(self.disk.arch.efi_name))
        {
            return None;
        }
        let paths = |key| settings.all(key).map(|path| path.replace('\\', "/"));
        let options: Vec<_> = settings.all("options").collect();
        let profile = settings.all("profile").filter_map(|number| number.parse().ok()).last();
        Some(Entry {
            id: if is_new { entry.id.to_lowercase() } else { entry.id },
            key: key.clone(),
            path: format!("/{}", path.replace('\\', "/").trim_start_matches('/')),
            options: (!options.is_empty()).then(|| options.join(" ")),
            profile: profile.filter(|_| is_new).unwrap_or(0),
            initrds: paths("initrd").collect(),
            other_files: paths("devicetree").chain(paths("extra")).collect(),
            sort_key: settings.get(&["sort-key"]),
            machine_id: settings.get(&["machine-id"]),
            version: settings.get(&["version"]).unwrap_or_default(),
            ..entry
        })
    }

    /// Returns an entry for each profile of a file in `/EFI/Linux`. systemd-boot reads only the headers and a few
    /// sections, so it lists a file that was cut short after those.
    fn uki_entries(&self, base: Entry<'a>, bytes: &[u8], version: u32) -> Vec<Entry<'a>> {
        let pe = Pe::parse_truncated(bytes)
            .ok()
            .filter(|pe| pe.headers().machine() == self.disk.arch.efi_machine);
        let Some(pe) = pe else { return Vec::new() };
        let mut entries = Vec::new();
        for profile in 0..if version >= since::PROFILES { MAX_PROFILES } else { 1 } {
            let Ok(os_release) = pe.profile_section(profile, ".osrel") else { break };
            let settings =
                |bytes: Option<&[u8]>| Settings::parse(bytes.unwrap_or_default(), &['='], version);
            let os_release = settings(os_release.map(|section| section.data()));
            if os_release.get(&["PRETTY_NAME", "IMAGE_ID", "NAME", "ID"]).is_none() {
                continue;
            }
            let mut entry = Entry {
                profile,
                sort_key: os_release.get(&["IMAGE_ID", "ID"]),
                version: os_release
                    .get(&["IMAGE_VERSION", "VERSION", "VERSION_ID", "BUILD_ID"])
                    .unwrap_or_default(),
                ..base.clone()
            };
            if profile > 0 {
                let section = pe.profile_section(profile, ".profile").ok().flatten();
                let name = settings(section.map(|section| section.data())).get(&["ID"]);
                let id = format!("{}@{}", base.id, name.unwrap_or(profile.to_string()));
                (entry.id, entry.id_without_profile) = match version {
                    // In this version, the name without its boot counter replaces the whole id.
                    since::PROFILES => {
                        let file_name = base.file.rsplit('/').next().map(str::to_lowercase);
                        (
                            if base.tries.is_some() { base.id.clone() } else { id.to_lowercase() },
                            file_name,
                        )
                    }
                    _ => (id, Some(base.id.clone())),
                };
            } else if version < since::PROFILES {
                entry.options =
                    pe.section(".cmdline").map(|section| section_text(section.data(), version));
            }
            entries.push(entry);
        }
        entries
    }
}

impl Entry<'_> {
    pub(super) fn has_no_tries_left(&self) -> bool {
        matches!(self.tries, Some((0, _)))
    }

    /// Sorts the entry that systemd-boot prefers first.
    fn compare(&self, other: &Self, version: u32) -> Ordering {
        let by_profile = |applies: bool| {
            if applies { self.profile.cmp(&other.profile) } else { Ordering::Equal }
        };
        let group = |entry: &Self| {
            (entry.has_no_tries_left(), entry.sort_key.is_none(), entry.sort_key.clone())
        };
        let by_sort_key = match self.sort_key {
            Some(_) => (self.machine_id.cmp(&other.machine_id))
                .then_with(|| compare_versions(&other.version, &self.version))
                .then(by_profile(version >= since::FIRST_PROFILE_DEFAULT)),
            None => Ordering::Equal,
        };
        let [own_id, other_id] =
            [self, other].map(|entry| entry.id_without_profile.as_ref().unwrap_or(&entry.id));
        let by_tries =
            self.tries.zip(other.tries).map(|(own, other)| (other.0, own.1).cmp(&(own.0, other.1)));
        (group(self).cmp(&group(other)).then(by_sort_key))
            .then_with(|| compare_versions(other_id, own_id))
            .then(by_profile(
                self.id_without_profile.is_some() && other.id_without_profile.is_some(),
            ))
            .then(by_tries.unwrap_or(Ordering::Equal))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_counter_is_taken_off_a_name() {
        let cases = [
            ("a+3.efi", Some(("a", (3, 0), "efi"))),
            ("a+0-3.efi", Some(("a", (0, 3), "efi"))),
            ("6.1+deb13.efi", None),
        ];
        for (name, expected) in cases {
            assert_eq!(split_counter(name), expected);
        }
    }
}
