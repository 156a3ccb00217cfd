//! Models how systemd-boot chooses an entry and starts it (systemd's src/boot/boot.c).

use anyhow::Result;

use super::entries::{CONFIG, Entry, Settings};
use super::{Attempt, Failure, Step, Then, Walker, since};
use crate::audit::links::{Link, Prediction, Role};
use crate::audit::trust::Route;
use crate::firmware::variables::{self, LOADER};
use crate::formats::esp::INITRD_MEDIA;
use crate::formats::partition_table::partition_type;
use crate::formats::text::contains;
use crate::formats::text::{boolean, to_utf16, utf16};

const SETUP_ENTRY: &str = "auto-reboot-to-firmware-setup";
const MAX_WILDCARDS: usize = 8;

/// One run of systemd-boot.
struct Loader {
    version: u32,
    config: Settings,
    offers_initrds: bool,
}

impl Loader {
    fn is_on(&self, key: &str) -> Option<bool> {
        self.config.get(&[key]).and_then(|value| boolean(&value))
    }
}

/// What systemd-boot starts if nobody presses a key.
enum Choice {
    Entry(usize),
    Unknown(String),
    Nothing,
}

impl<'a> Walker<'a> {
    pub(super) fn systemd_boot(
        &mut self,
        step: &Step<'a>,
        version: u32,
        bytes: &[u8],
        mut link: Link,
    ) -> Result<Attempt> {
        let text = self.disk.read(step.volume, CONFIG)?;
        if text.is_some() {
            self.note_unsigned(CONFIG, "it chooses which entry starts");
        }
        let loader = Loader {
            version,
            config: Settings::parse(&text.unwrap_or_default(), &[' ', '\t'], version),
            offers_initrds: contains(bytes, &INITRD_MEDIA),
        };
        let extended = self.disk.volumes.iter().find(|volume| {
            volume.partition.type_guid == partition_type::XBOOTLDR
                && !std::ptr::eq(*volume, step.volume)
        });
        let volumes: Vec<_> = [step.volume].into_iter().chain(extended).collect();
        let entries = self.loader_entries(&volumes, version, &step.path)?;
        let choice = self.choose(step, &loader, &entries)?;
        let obstacle = self.interruption(step, &loader, &mut link)?;
        if step.is_taken {
            self.changes.has_used_one_shot = true;
        }

        let mut others = Vec::new();
        for (index, entry) in entries.iter().enumerate() {
            if !matches!(choice, Choice::Entry(chosen) if chosen == index) {
                let other =
                    self.start_entry(&Step { is_taken: false, ..step.clone() }, &loader, entry)?;
                others.push(Link { default: false, ..other.link });
            }
        }
        let mut attempt = match choice {
            Choice::Entry(index) => {
                self.start_entry(step, &loader, &entries[index])?.under(link, Vec::new())
            }
            Choice::Unknown(reason) => Attempt::unknown(link, reason),
            Choice::Nothing if loader.is_on("auto-firmware") == Some(false) => {
                Attempt::gives_up(link, "it finds no entry", Then::Returns(Failure::Missing))
            }
            Choice::Nothing => Attempt::gives_up(link, "it finds no entry", Then::Nothing),
        };
        attempt.link.next.extend(others);
        Ok(match obstacle {
            Some(reason) => Attempt::unknown(attempt.link, reason),
            None => attempt,
        })
    }

    fn loader_variable(&self, name: &str) -> Option<String> {
        let is_spent = name.ends_with("OneShot") && self.changes.has_used_one_shot;
        self.store.get(LOADER, name).filter(|_| !is_spent).map(|variable| utf16(&variable.data))
    }

    /// Describes what keeps the loader from simply starting its entry, if anything does. Its drivers are added
    /// to `link`.
    fn interruption(
        &mut self,
        step: &Step<'a>,
        loader: &Loader,
        link: &mut Link,
    ) -> Result<Option<String>> {
        let mut reason = None;
        let drivers = self.disk.files(
            step.volume,
            "/EFI/systemd/drivers",
            &format!("{}.efi", self.disk.arch.efi_name),
        )?;
        for path in drivers {
            let bytes = self.disk.read(step.volume, &path)?;
            let next = self
                .loaded_by_systemd(step.next(path, "its place", Route::Asked), since::SHIM_LOADER);
            let (driver, loaded) = self.examine(&next, bytes.as_deref())?;
            if loaded.failure.is_none() {
                reason = Some(format!(
                    "systemd-boot runs the driver {}, which can change the boot",
                    driver.path
                ));
            }
            let description = "a driver for the loader".into();
            link.next.push(Link { role: Role::Addon, description, default: false, ..driver });
        }
        let timeout =
            self.loader_variable("LoaderConfigTimeout").or(loader.config.get(&["timeout"]));
        let waits = match self.loader_variable("LoaderConfigTimeoutOneShot") {
            Some(once) => ["0", "menu-force"].contains(&&*once),
            None => {
                timeout.is_some_and(|timeout| ["menu-force", "4294967295"].contains(&&*timeout))
            }
        };
        if waits {
            reason = Some("systemd-boot waits at its menu".into());
        } else if !variables::secure_boot(self.store) && step.volume.has("/loader/keys/auto")? {
            reason =
                Some("systemd-boot may enrol the keys in /loader/keys/auto, and restart".into());
        }
        Ok(reason)
    }

    fn choose(&self, step: &Step, loader: &Loader, entries: &[Entry]) -> Result<Choice> {
        let automatic = self.automatic_entries(step, loader)?;
        let saved = self
            .changes
            .last_booted
            .clone()
            .or_else(|| self.loader_variable("LoaderEntryLastBooted"));
        let pair = |variable, key| [self.loader_variable(variable), loader.config.get(&[key])];
        // The flag beside each pattern is true if the pattern passes over an entry that has no tries left.
        let mut patterns = vec![(self.loader_variable("LoaderEntryOneShot"), false)];
        if loader.version >= since::PREFERRED {
            patterns
                .extend(pair("LoaderEntryPreferred", "preferred").map(|pattern| (pattern, true)));
        }
        patterns.extend(pair("LoaderEntryDefault", "default").map(|pattern| (pattern, false)));

        for (pattern, needs_tries) in patterns {
            let pattern = pattern.map(|pattern| pattern.to_lowercase());
            let Some(text) =
                (if pattern.as_deref() == Some("@saved") { saved.clone() } else { pattern })
            else {
                continue;
            };
            let is_simple = text.matches('*').count() <= MAX_WILDCARDS
                && !text.contains('\\')
                && !text.contains("[!");
            let Some(pattern) = glob::Pattern::new(&text).ok().filter(|_| is_simple) else {
                return Ok(Choice::Unknown(format!(
                    "ksbake cannot read systemd-boot's pattern {text:?}"
                )));
            };
            let is_chosen = |entry: &Entry| {
                pattern.matches(&entry.id) && !(needs_tries && entry.has_no_tries_left())
            };
            if let Some(index) = entries.iter().position(is_chosen) {
                return Ok(Choice::Entry(index));
            } else if let Some(id) = automatic.iter().find(|id| pattern.matches(id)) {
                return Ok(Choice::Unknown(format!("systemd-boot starts its own entry {id}")));
            }
        }
        let may_be_default =
            |entry: &Entry| entry.profile == 0 || loader.version < since::FIRST_PROFILE_DEFAULT;
        Ok(match (entries.iter().position(may_be_default), automatic.first()) {
            (Some(index), _) => Choice::Entry(index),
            _ if !entries.is_empty() => Choice::Entry(0),
            (None, Some(&id)) if id != SETUP_ENTRY => {
                Choice::Unknown(format!("systemd-boot starts its own entry {id}"))
            }
            _ => Choice::Nothing,
        })
    }

    /// The ids of the entries that systemd-boot adds by itself.
    fn automatic_entries(&self, step: &Step, loader: &Loader) -> Result<Vec<&'static str>> {
        let arch = self.disk.arch.efi_name;
        let removable = format!("/EFI/BOOT/BOOT{arch}.efi");
        let mut leads_here = step.path.eq_ignore_ascii_case(&removable);
        for path in [&removable, &format!("/EFI/BOOT/grub{arch}.efi")] {
            let bytes = self.disk.read(step.volume, path)?.unwrap_or_default();
            leads_here |=
                contains(&bytes[..bytes.len().min(1 << 20)], b"LoaderInfo: systemd-boot ");
        }
        let mut ids = Vec::new();
        for (id, path) in [
            ("auto-windows", "/EFI/Microsoft/Boot/bootmgfw.efi"),
            ("auto-efi-shell", &format!("/shell{arch}.efi")),
            ("auto-efi-default", &removable),
        ] {
            let is_listed =
                loader.is_on("auto-entries") != Some(false) && !(leads_here && path == removable);
            if is_listed && step.volume.has(path)? {
                ids.push(id);
            }
        }
        for (id, key, default) in [
            (SETUP_ENTRY, "auto-firmware", true),
            ("auto-poweroff", "auto-poweroff", false),
            ("auto-reboot", "auto-reboot", false),
        ] {
            ids.extend(loader.is_on(key).unwrap_or(default).then_some(id));
        }
        Ok(ids)
    }

    fn start_entry(
        &mut self,
        step: &Step<'a>,
        loader: &Loader,
        entry: &Entry<'a>,
    ) -> Result<Attempt> {
        let mut chosen_by = if entry.key.is_empty() {
            "its place in /EFI/Linux".into()
        } else {
            entry.file.clone()
        };
        if !entry.key.is_empty() {
            self.note_unsigned(
                &entry.file,
                "this loader entry chooses a program, its command line and its initrds",
            );
        } else if entry.profile > 0 {
            chosen_by += &format!(", as the entry {}", entry.id);
        }
        for file in entry.initrds.iter().chain(&entry.other_files) {
            self.note_unsigned(file, "the kernel takes this loose file unchecked (PCR 9)");
        }
        let takes_initrds = entry.key == "linux" || loader.version < since::CHAINED_INITRDS;
        let initrds = if takes_initrds { &entry.initrds[..] } else { &[] };
        let mut words = Vec::from_iter((entry.profile > 0).then(|| format!("@{}", entry.profile)));
        words.extend(initrds.iter().map(|path| format!("initrd={}", path.replace('/', "\\"))));
        words.extend(entry.options.clone());
        let next = Step {
            volume: entry.volume,
            arguments: if words.is_empty() {
                Vec::new()
            } else {
                to_utf16(&(words.join(" ") + "\0"))
            },
            may_get_initrds: loader.offers_initrds,
            initrds: if loader.offers_initrds { initrds.into() } else { Vec::new() },
            ..step.next(entry.path.clone(), &chosen_by, Route::Asked)
        };
        if step.is_taken {
            self.remember_try(loader, entry);
        }
        let mut attempt = self.visit_from_loader(next, loader.version)?;

        if entry.key == "uki-url" {
            return Ok(Attempt::unknown(
                attempt.link,
                format!("{} names a UKI on the network", entry.file),
            ));
        }
        for path in initrds {
            let is_loaded_first =
                loader.version < since::UKI_KEY || attempt.link.check.refusal.is_none();
            if is_loaded_first && !entry.volume.has(path)? {
                let reason = format!("its initrd {path} is missing");
                attempt = Attempt::gives_up(attempt.link, reason, Then::Returns(Failure::Missing));
                break;
            }
        }
        let has_tries = entry.tries.is_some_and(|(left, _)| left > 0);
        if matches!(attempt.then, Then::Returns(_))
            && loader.version >= since::UKI_KEY
            && loader.is_on("reboot-on-error").unwrap_or(has_tries)
        {
            attempt.then = Then::Restarts;
        } else if attempt.then == Then::Nothing
            && !entry.other_files.is_empty()
            && !variables::secure_boot(self.store)
        {
            let reason = format!("the files that {} adds may not fit the machine", entry.file);
            attempt.prediction = Prediction::Unknown { reason };
        }
        Ok(attempt)
    }

    /// An old loader lets shim 15 remove its protocol, so only the firmware checks what the program loads in turn.
    fn visit_from_loader(&mut self, step: Step<'a>, version: u32) -> Result<Attempt> {
        let mut step = self.loaded_by_systemd(step, version);
        step.drops_shim = version < since::ADDONS
            && !step.verifier.replaces_loader()
            && step.verifier.off_reason().is_none();
        self.visit(&step)
    }

    /// Newer systemd leaves the check to shim 16's loader. If MokSBState turns shim's validation off, that loader is
    /// not in use, and the firmware checks the program.
    pub(super) fn loaded_by_systemd(&self, step: Step<'a>, version: u32) -> Step<'a> {
        let is_shim_bypassed = step.is_shim_bypassed || step.verifier.is_bypassed();
        let firmware =
            step.verifier.below().filter(|_| is_shim_bypassed && version >= since::SHIM_LOADER);
        Step { verifier: firmware.unwrap_or(&step.verifier).clone(), is_shim_bypassed, ..step }
    }

    /// Counts the try in the entry's name, and saves the entry if the default is the last one booted.
    fn remember_try(&mut self, loader: &Loader, entry: &Entry) {
        if entry.tries.is_some() && !entry.has_no_tries_left() {
            *self
                .changes
                .tries
                .entry((entry.volume.partition.number, entry.file.clone()))
                .or_default() += 1;
        }
        let is_once = self.store.get(LOADER, "LoaderEntryOneShot").is_some_and(|once| {
            self.changes.last_booted.is_none() && utf16(&once.data).to_lowercase() == entry.id
        });
        let saves = [self.loader_variable("LoaderEntryDefault"), loader.config.get(&["default"])];
        if !is_once && saves.contains(&Some("@saved".into())) {
            self.changes.last_booted = Some(entry.id.clone());
        }
    }
}
