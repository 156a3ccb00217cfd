//! GRUB's menu: its entries, and those that start by themselves (GRUB's normal/menu.c).

use super::script::Block;
use super::shell::{Choice, Flow, MenuEntry, Shell, Stop, unknown};

const MAX_ENTRIES: usize = 256;
/// The limit on the entries that are examined only for the report.
const MAX_OTHER_CHOICES: usize = 32;

impl Shell<'_> {
    pub(super) fn add_entry(
        &mut self,
        is_submenu: bool,
        arguments: &[String],
        body: Option<&Block>,
    ) -> Flow<bool> {
        let (mut words, mut id, mut is_unrestricted) = (Vec::new(), None, false);
        let mut rest = arguments.iter().cloned();
        while let Some(word) = rest.next() {
            match word
                .split_once('=')
                .map_or((&*word, None), |(option, value)| (option, Some(value)))
            {
                ("--unrestricted", None) => is_unrestricted = true,
                (option @ ("--id" | "--class" | "--users" | "--hotkey"), value) => {
                    let value = value.map(str::to_owned).or_else(|| rest.next());
                    id = if option == "--id" { value } else { id };
                }
                _ => words.push(word),
            }
        }
        let (Some(title), Some(body)) = (words.first(), body) else { return Ok(false) };
        if self.menu.len() == MAX_ENTRIES {
            return unknown(format!("its menu has more than {MAX_ENTRIES} entries"));
        }
        let id = id.unwrap_or_else(|| title.clone());
        self.menu.push(MenuEntry {
            words,
            id,
            body: body.clone(),
            is_submenu,
            is_unrestricted,
            is_shown: true,
        });
        Ok(true)
    }

    /// Runs each entry of the menu, starting with the default and its fallbacks. Without entries, nothing happens.
    pub(super) fn show_menu(&mut self) -> Flow {
        let (shown, hidden): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.menu).into_iter().partition(|entry| entry.is_shown);
        if shown.is_empty() && hidden.is_empty() {
            return Ok(());
        }
        if self.get("timeout").parse::<u32>().is_err() {
            self.waits = self.waits.or(Some("GRUB has no timeout, so it waits at its menu"));
        }
        let (default, inner_default) = self.default_entry(&shown);
        let fallbacks =
            self.get("fallback").split_whitespace().map_while(|number| number.parse().ok());
        let mut tried: Vec<usize> = [default]
            .into_iter()
            .chain(fallbacks)
            .take_while(|index| *index < shown.len())
            .collect();
        // A submenu whose entry fails stays open, so no fallback follows it.
        if let Some(submenu) = tried.iter().position(|index| shown[*index].is_submenu) {
            tried.truncate(submenu + 1);
        }
        if self.lacks_blscfg && self.is_taken && shown.is_empty() {
            let title = "blscfg, a command that this GRUB lacks,".into();
            self.session.choices.borrow_mut().push(Choice {
                title,
                load: Ok(None),
                is_taken: true,
                waits: None,
            });
        }
        for (number, index) in tried.iter().enumerate() {
            self.run_entry(
                &shown[*index],
                self.is_taken,
                if number == 0 { &inner_default } else { "" },
            )?;
        }
        let others = shown
            .iter()
            .enumerate()
            .filter(|(index, _)| !tried.contains(index))
            .map(|(_, entry)| entry);
        for entry in others.chain(&hidden) {
            if self.session.choices.borrow().len() < MAX_OTHER_CHOICES {
                self.run_entry(entry, false, "")?;
            }
        }
        Err(Stop::Menu)
    }

    /// The index of the default entry, and the default inside it if it is a submenu.
    fn default_entry(&self, entries: &[MenuEntry]) -> (usize, String) {
        let (name, inner) =
            self.get("default").split_once('>').unwrap_or((self.get("default"), ""));
        let by_id = entries.iter().position(|entry| entry.id == name);
        let by_title = entries.iter().position(|entry| entry.words[0] == name);
        let digits = &name[..name.find(|c: char| !c.is_ascii_digit()).unwrap_or(name.len())];
        let index = if self.session.image.is_red_hat {
            by_id.or(by_title).or(name.parse().ok())
        } else if digits.is_empty() {
            by_id.into_iter().chain(by_title).min()
        } else {
            // Whatever starts with a digit is taken for a number, even an id.
            digits.parse().ok()
        };
        (index.filter(|index| *index < entries.len()).unwrap_or(0), inner.into())
    }

    fn run_entry(&self, entry: &MenuEntry, is_taken: bool, inner_default: &str) -> Flow {
        let state: usize =
            self.variables.iter().map(|(name, value)| name.len() + value.len()).sum();
        if let Err(stop) = self.spend(state + 64 * self.exported.len()) {
            return if is_taken { Err(stop) } else { Ok(()) };
        }
        let mut shell = if entry.is_submenu { self.nested() } else { self.clone() };
        (shell.is_taken, shell.load) = (is_taken, None);
        if !self.get("superusers").is_empty() && !entry.is_unrestricted {
            shell.waits = shell.waits.or(Some("GRUB asks for a password"));
        }
        shell.set("chosen", &entry.id)?;
        if entry.is_submenu {
            shell.set("timeout", "0")?;
            shell.set("default", inner_default)?;
        }
        let ended = shell
            .call(&entry.body, &entry.words)
            .and_then(|_| if entry.is_submenu { shell.show_menu() } else { Ok(()) });
        shell.record(format!("the entry {:?}", entry.words[0]), ended);
        Ok(())
    }

    /// Records what the script `title` has loaded, unless it has ended in a menu of its own.
    pub(super) fn record(self, title: String, ended: Flow) {
        let load = match ended {
            Err(Stop::Menu) => return,
            Err(Stop::Unknown(reason)) => Err(reason),
            _ => Ok(self.load),
        };
        self.session.choices.borrow_mut().push(Choice {
            title,
            load,
            is_taken: self.is_taken,
            waits: self.waits,
        });
    }
}
