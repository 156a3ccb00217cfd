//! GRUB's `blscfg` command, which adds the entries in `/loader/entries` to the menu (GRUB's commands/blsuki.c, and
//! Red Hat's commands/blscfg.c).

use super::script;
use super::shell::{Flow, Shell, unknown};
use crate::audit::chain::versions::{compare_file_names, compare_versions};
use crate::audit::devices::Found;

impl Shell<'_> {
    /// Adds an entry for each file in `/loader/entries`, the newest first.
    pub(super) fn blscfg(&mut self) -> Flow<bool> {
        let (devices, image) = (self.session.devices, self.session.image);
        let mut is_available = image.has_blscfg;
        for module in ["blscfg", "blsuki"].iter().filter(|_| !self.session.is_locked_down) {
            let (prefix, cpu) = (self.get("prefix"), self.get("grub_cpu"));
            let file = self.place(&format!("{prefix}/{cpu}-efi/{module}.mod"))?;
            is_available |= matches!(devices.read(&file, true)?, Found::File(_));
        }
        let chosen =
            Some(self.get("blsdir")).filter(|folder| !folder.is_empty() && image.is_red_hat);
        let mut folders = vec![chosen.unwrap_or("/loader/entries").to_owned()];
        folders.extend((image.is_red_hat || !is_available).then(|| "/boot/loader/entries".into()));
        for folder in folders {
            let mut names = devices.list(&self.place(&folder)?)?;
            names.retain(|name| name.ends_with(".conf"));
            let order = if image.is_red_hat { compare_versions } else { compare_file_names };
            names.sort_by(|a, b| order(b, a));
            for name in &names {
                self.add_file_entry(&folder, name, is_available)?;
            }
            if !names.is_empty() {
                break;
            }
        }
        self.lacks_blscfg |= !is_available;
        Ok(is_available)
    }

    /// Turns a file in `/loader/entries` into a script, as GRUB does.
    fn add_file_entry(&mut self, folder: &str, name: &str, is_shown: bool) -> Flow {
        let (path, is_red_hat) = (format!("{folder}/{name}"), self.session.image.is_red_hat);
        let text = self.read_text(&path)?.unwrap_or_default();
        let values = |wanted: &'static str| {
            // GRUB stops reading at the first line that is neither a comment nor a setting.
            let lines = text.lines().map(str::trim_start).filter(|line| !line.starts_with('#'));
            let pairs = lines.map_while(|line| {
                line.split_once([' ', '\t']).filter(|(_, value)| !value.is_empty())
            });
            pairs.filter(move |(key, _)| *key == wanted).map(|(_, value)| value.trim_start())
        };
        let device = if is_red_hat { "($root)" } else { "" };
        let default_options = Some(self.get("default_kernelopts")).filter(|_| is_red_hat);
        let options =
            self.substitute(values("options").next().or(default_options).unwrap_or_default())?;
        let (program, mut script) = match (values("linux").next(), values("efi").next()) {
            (Some(linux), _) => (linux, format!("linux {device}{linux} {options}\n")),
            (None, Some(efi)) if is_red_hat => {
                (efi, format!("chainloader {device}{efi} {options}\n"))
            }
            _ => return Ok(()),
        };
        if is_red_hat && !self.get("early_initrd").is_empty() {
            return unknown("early_initrd adds initrds to its entries");
        }
        let initrds: Vec<_> = values("initrd").map(|initrd| format!("{device}{initrd}")).collect();
        if !initrds.is_empty() {
            script += &format!("initrd {}\n", initrds.join(" "));
        }
        let body = script::parse(&script)
            .or_else(|fault| unknown(format!("the entry {path}: {fault}")))?;
        let id = format!("--id={}", name.trim_end_matches(".conf"));
        let has_users = values("grub_users")
            .any(|users| self.substitute(users).is_ok_and(|users| !users.is_empty()));
        let mut words = vec![values("title").next().unwrap_or(program).to_owned(), id];
        words.extend((!has_users).then(|| "--unrestricted".into()));
        self.add_entry(false, &words, Some(&body))?;
        if let Some(entry) = self.menu.last_mut() {
            entry.is_shown = is_shown;
        }
        Ok(())
    }

    /// Replaces each `$name` in `text` by the variable's value and a space.
    fn substitute(&self, text: &str) -> Flow<String> {
        let mut pieces = text.split('$');
        let mut result = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let end =
                piece.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(piece.len());
            if let Some(value) = self.variables.get(&piece[..end]) {
                self.spend(value.len())?;
                result.extend([value, " "]);
            }
            result += piece[end..].strip_prefix(' ').unwrap_or(&piece[end..]);
        }
        Ok(result)
    }
}
