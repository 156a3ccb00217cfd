//! The commands of GRUB that decide what boots. Each returns whether it succeeds.

use std::rc::Rc;

use super::script::Block;
use super::shell::{Flow, Shell, Stop, unknown};
use crate::audit::devices::{Found, Key};
use crate::audit::links::{Load, Place};

/// The commands that do not change what boots.
const HARMLESS: [&str; 21] = [
    "background_color",
    "clear",
    "connectefi",
    "echo",
    "efitextmode",
    "insmod",
    "keymap",
    "list_env",
    "ls",
    "lsefi",
    "lsmod",
    "password",
    "password_pbkdf2",
    "play",
    "rmmod",
    "save_env",
    "serial",
    "terminal_input",
    "terminfo",
    "true",
    "videoinfo",
];
/// The commands whose result depends on the machine. `load_video` is usually a function, which Fedora's entries call
/// whether or not it is defined.
const ASKING_HARDWARE: [&str; 8] = [
    "background_image",
    "cpuid",
    "hwmatch",
    "keystatus",
    "load_video",
    "loadfont",
    "sleep",
    "terminal_output",
];
const ENVIRONMENT_HEADING: &str = "# GRUB Environment Block\n";

impl Shell<'_> {
    pub(super) fn command(
        &mut self,
        name: &str,
        arguments: &[String],
        block: Option<&Block>,
    ) -> Flow<bool> {
        let first = arguments.first().map_or("", String::as_str);
        match name {
            "set" => {
                for (name, value) in
                    arguments.iter().filter_map(|argument| argument.split_once('='))
                {
                    self.set(name, value)?;
                }
            }
            "unset" => self.variables.retain(|name, _| !arguments.contains(name)),
            "export" => self.exported.extend(arguments.iter().cloned()),
            "setparams" => self.parameters = arguments.into(),
            "false" => return Ok(false),
            "[" => {
                return arguments
                    .split_last()
                    .filter(|(last, _)| *last == "]")
                    .map_or(Ok(false), |(_, rest)| self.test(rest));
            }
            "test" => return self.test(arguments),
            "increment" | "decrement" => {
                let Ok(number) = self.get(first).parse::<i32>() else { return Ok(false) };
                self.set(
                    first,
                    &(i64::from(number) + if name == "increment" { 1 } else { -1 }).to_string(),
                )?;
            }
            "return" => {
                self.has_succeeded =
                    if first.is_empty() { self.has_succeeded } else { first == "0" };
                return Err(Stop::Return);
            }
            "break" if first.is_empty() => return Err(Stop::Break),
            "continue" if first.is_empty() => return Err(Stop::Continue),
            "source" | "." => return self.source(first),
            "configfile" => return self.configfile(first),
            "normal" if !first.is_empty() => return self.configfile(first),
            "load_env" => return self.load_env(arguments),
            "search" => return self.search(arguments),
            "search.fs_uuid" => return self.find_device(Key::Uuid, first, arguments.get(1)),
            "search.fs_label" => return self.find_device(Key::Label, first, arguments.get(1)),
            "search.file" => return self.find_device(Key::File, first, arguments.get(1)),
            "menuentry" | "submenu" => return self.add_entry(name == "submenu", arguments, block),
            "blscfg" | "bls_import" if arguments.is_empty() => return self.blscfg(),
            "linux" | "linuxefi" | "chainloader" if !first.is_empty() => {
                if self.is_in_condition || self.load.is_some() {
                    return unknown("an entry tries one kernel after another");
                }
                self.load = Some(Load::new(
                    name == "chainloader",
                    first,
                    self.place(first)?,
                    &arguments[1..],
                ));
            }
            "initrd" | "initrdefi" => {
                let places = arguments.iter().map(|path| self.place(path)).collect::<Flow<_>>()?;
                let Some(load) = &mut self.load else { return Ok(false) };
                load.initrds = places;
            }
            "boot" if self.load.is_some() => return Err(Stop::Boot),
            "boot" => return Ok(false),
            "fwsetup" if first == "--is-supported" => {}
            _ if HARMLESS.contains(&name) => {}
            _ if ASKING_HARDWARE.contains(&name) => {
                self.session.has_asked_hardware.set(true);
                return Ok(self.session.hardware_answer);
            }
            _ => match name.split_once('=') {
                Some((name, value)) => self.set(name, value)?,
                None => {
                    return unknown(format!("ksbake does not know what its command `{name}` does"));
                }
            },
        }
        Ok(true)
    }

    /// Resolves a path such as `(hd0,gpt2)/grub.cfg`. Without a device, it is on the root device.
    pub(super) fn place(&self, path: &str) -> Flow<Place> {
        let (device, path) = path
            .strip_prefix('(')
            .and_then(|rest| rest.split_once(')'))
            .unwrap_or((self.get("root"), path));
        let is_relative =
            self.session.image.is_red_hat && self.get("btrfs_relative_path").starts_with('y');
        if is_relative && self.session.devices.is_btrfs(device)? {
            return unknown("its paths start from btrfs's default subvolume");
        }
        Ok(Place { device: device.into(), path: path.into() })
    }

    /// Reads a file that decides the boot, and records that.
    pub(super) fn read_text(&self, path: &str) -> Flow<Option<Rc<str>>> {
        let place = self.place(path)?;
        let Found::File(bytes) = self.session.devices.read(&place, false)? else { return Ok(None) };
        self.spend(bytes.len() + 1024)?;
        self.session.files.borrow_mut().push(place);
        Ok(Some(String::from_utf8_lossy(&bytes).into()))
    }

    /// Runs a configuration file in this shell.
    pub(super) fn source(&mut self, path: &str) -> Flow<bool> {
        let Some(text) = self.read_text(path)? else { return Ok(false) };
        let Place { device, path: bare } = self.place(path)?;
        let folder =
            format!("({device}){}", bare.rsplit_once('/').map_or("", |(folder, _)| folder));
        let outer = self.get("config_directory").to_owned();
        self.set("config_directory", &folder)?;
        self.exported.insert("config_directory".into());
        self.run_text(&bare, &text)?;
        self.set("config_directory", &outer).map(|()| true)
    }

    /// Runs a configuration file in a shell of its own, and shows its menu if it has one.
    fn configfile(&mut self, path: &str) -> Flow<bool> {
        let mut inner = self.nested();
        let result = inner.source(path).and_then(|is_read| inner.show_menu().map(|()| is_read));
        self.load = inner.load;
        result
    }

    fn load_env(&mut self, arguments: &[String]) -> Flow<bool> {
        let mut path = format!("{}/grubenv", self.get("prefix"));
        let (mut wanted, mut words) = (Vec::new(), arguments.iter());
        while let Some(word) = words.next() {
            match word.as_str() {
                "-f" | "--file" => path = words.next().cloned().unwrap_or_default(),
                "-s" | "--skip-sig" => {}
                other => match other.strip_prefix("--file=") {
                    Some(named) => path = named.into(),
                    None => wanted.push(other),
                },
            }
        }
        let text = self.read_text(&path)?;
        let Some(rows) = text.as_deref().and_then(|text| text.strip_prefix(ENVIRONMENT_HEADING))
        else {
            return Ok(false);
        };
        if rows.contains("\\\n") {
            return unknown(format!("a value in {path} has several lines"));
        }
        for (name, value) in
            rows.lines().filter(|row| !row.starts_with('#')).filter_map(|row| row.split_once('='))
        {
            if wanted.is_empty() || wanted.contains(&name) {
                self.set(name, &value.replace("\\\\", "\\"))?;
            }
        }
        Ok(true)
    }

    fn search(&mut self, arguments: &[String]) -> Flow<bool> {
        let (mut key, mut variable, mut values) = (None, None, Vec::new());
        let mut words = arguments.iter().peekable();
        while let Some(word) = words.next() {
            match word.split_once('=').filter(|_| word.starts_with("--")).unwrap_or((word, "")) {
                ("--fs-uuid" | "-u", _) => key = Some(Key::Uuid),
                ("--label" | "-l", _) => key = Some(Key::Label),
                ("--file" | "-f", _) => key = Some(Key::File),
                ("--set" | "-s", "") => {
                    variable = Some(words.next_if(|next| !next.starts_with('-')).cloned())
                }
                ("--set", name) => variable = Some(Some(name.into())),
                ("--no-floppy" | "-n" | "--root-dev-only" | "--efidisk-only", _) => {}
                (option, "") if option.starts_with("--hint") || option == "-h" => _ = words.next(),
                (option, _) if option.starts_with("--hint") => {}
                (option, _) if option.starts_with('-') => {
                    return unknown(format!("`search` has the option {option}"));
                }
                _ => values.push(word.clone()),
            }
        }
        // If no other word is left, the one after --set is the value to look for.
        let value = values.into_iter().next().or_else(|| variable.as_mut()?.take());
        let variable = variable.map(|name| name.unwrap_or("root".into()));
        match key.zip(value) {
            Some((key, value)) => self.find_device(key, &value, variable.as_ref()),
            None => Ok(false),
        }
    }

    fn find_device(&mut self, key: Key, value: &str, variable: Option<&String>) -> Flow<bool> {
        self.spend(16 << 10)?;
        match (&self.session.devices.search(key, value)?[..], variable) {
            ([], _) => Ok(false),
            ([device], Some(name)) => self.set(name, device).map(|()| true),
            (_, None) => Ok(true),
            _ => unknown(format!("its search for {value} matches several devices")),
        }
    }
}
