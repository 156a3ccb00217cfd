//! Models GRUB, which runs its configuration and has shim check the kernel. Nothing checks the initrd or the command
//! line.

mod blscfg;
mod commands;
mod conditions;
mod image;
mod menu;
mod script;
mod shell;

use std::collections::BTreeMap;

use anyhow::Result;

pub(super) use self::image::Image;
use self::shell::{Choice, Flow, Session, Shell, unknown};
use super::{Assumption, Attempt, Step, Then, Walker};
use crate::audit::devices::Found;
use crate::audit::links::{Covered, Link, Load, Place, Role, Startup};
use crate::audit::trust::Route;
use crate::firmware::variables;
use crate::formats::text::to_utf16;

/// The variables that are `y` in every GRUB that Secure Boot still admits.
const FEATURES: [&str; 10] = [
    "200_final",
    "all_video_module",
    "chainloader_bpb",
    "default_font_path",
    "menuentry_id",
    "menuentry_options",
    "nativedisk_cmd",
    "ntldr",
    "platform_search_hint",
    "timeout_style",
];

impl<'a> Walker<'a> {
    pub(super) fn grub(&mut self, step: &Step<'a>, image: &Image, link: Link) -> Result<Attempt> {
        let session = Session {
            devices: &self.disk.devices,
            image,
            is_locked_down: step.verifier.off_reason().is_none(),
            hardware_answer: !self.doubts(Assumption::HardwareAnswersYes),
            has_asked_hardware: false.into(),
            files: Default::default(),
            choices: Default::default(),
            work: 0.into(),
        };
        let mut shell = Shell::new(&session, self.first_variables(step, &session));
        let ended = start(&mut shell);
        if ended.is_ok() {
            // Without `boot` or a menu, GRUB shows its prompt.
            shell.load = None;
        }
        shell.record("its configuration".into(), ended);
        if session.has_asked_hardware.get() {
            self.assumes(Assumption::HardwareAnswersYes);
        }
        let (files, choices) = (session.files.take(), session.choices.take());
        for file in &files {
            self.note_unsigned(
                &file.to_string(),
                "GRUB takes the kernel, its command line and its initrds from here",
            );
        }

        let mut attempt = self.try_choices(step, image, choices, files.first(), link)?;
        if attempt.link.next.is_empty() && !image.has_gpg_key {
            self.note_unsigned(
                "GRUB's configuration, and each initrd that it loads",
                "they choose the kernel's command line and first program",
            );
        }
        // After a failure, GRUB stays at its menu or at its prompt.
        attempt.then = Then::Nothing;
        Ok(attempt)
    }

    fn first_variables(&self, step: &Step, session: &Session) -> BTreeMap<String, String> {
        let root = self.disk.devices.name(step.volume.partition.number);
        let folder = format!("({root}){}", step.folder());
        let prefix = match session.image.prefix.as_deref().unwrap_or_default() {
            "" => folder.clone(),
            path if path.starts_with('/') => format!("({root}){path}"),
            other => other.into(),
        };
        let cpu = self.disk.arch.grub_name;
        let mut pairs = vec![
            ("root", &*root),
            ("prefix", &prefix),
            ("cmdpath", &folder),
            ("grub_platform", "efi"),
            ("grub_cpu", cpu),
        ];
        pairs.extend(session.image.looks_beside_itself.then_some(("fw_path", &*folder)));
        pairs.extend(
            ["lockdown", "shim_lock"]
                .map(|name| (name, "y"))
                .into_iter()
                .filter(|_| session.is_locked_down),
        );
        let features = FEATURES.map(|name| (format!("feature_{name}"), "y".into()));
        pairs.into_iter().map(|(name, value)| (name.into(), value.into())).chain(features).collect()
    }

    /// Follows the entries that GRUB tries until one boots, and examines the others for the report.
    fn try_choices(
        &mut self,
        step: &Step<'a>,
        image: &Image,
        choices: Vec<Choice>,
        config: Option<&Place>,
        link: Link,
    ) -> Result<Attempt> {
        let (mut tried, mut others) = (Vec::<Attempt>::new(), Vec::new());
        let (mut unknown, mut fault) = (None, None);
        for Choice { title, load, is_taken, waits } in choices {
            let is_open =
                unknown.is_none() && tried.last().is_none_or(|last| last.then != Then::Nothing);
            let is_taken = is_taken && is_open;
            unknown = unknown.or(waits.filter(|_| is_taken).map(str::to_owned));
            let step = Step { is_taken: is_taken && step.is_taken, ..step.clone() };
            match load {
                Ok(Some(load)) => {
                    let mut attempt = self.start_load(&step, image, &title, &load)?;
                    let config = config.filter(|_| !load.is_chained).cloned();
                    attempt.link.grub = config.map(|config| Startup { config, load });
                    if is_taken {
                        tried.push(attempt)
                    } else {
                        others.push(Link { default: false, ..attempt.link })
                    }
                }
                Ok(None) if is_taken => fault = fault.or(Some(format!("{title} boots no kernel"))),
                Err(reason) if is_taken => {
                    unknown = Some(format!("GRUB cannot be followed through {title}: {reason}"))
                }
                _ => {}
            }
        }
        let mut attempt = match (tried.pop(), fault.filter(|_| config.is_some())) {
            (Some(last), _) => last.under(link, tried),
            (None, fault) => Attempt::gives_up(
                link,
                fault.unwrap_or("it finds no grub.cfg".into()),
                Then::Nothing,
            ),
        };
        attempt.link.next.extend(others);
        Ok(match unknown {
            Some(reason) => Attempt::unknown(attempt.link, reason),
            None => attempt,
        })
    }

    fn start_load(
        &mut self,
        step: &Step<'a>,
        image: &Image,
        title: &str,
        load: &Load,
    ) -> Result<Attempt> {
        let devices = &self.disk.devices;
        let next =
            step.next(load.program.path.clone(), &format!("{title} of GRUB"), Route::AskedByGrub);
        if let Some(volume) = devices.fat(&load.program.device).filter(|_| load.is_chained) {
            let text = load.arguments.join(" ");
            let arguments = if text.is_empty() { Vec::new() } else { to_utf16(&(text + "\0")) };
            return self.visit(&Step { volume, arguments, ..next });
        }
        let found = devices.read(&load.program, false);
        let bytes = if let Ok(Found::File(bytes)) = &found { Some(&bytes[..]) } else { None };
        let (mut link, loaded) = self.examine(&next, bytes)?;
        link.partition =
            devices.partition(&load.program.device).map_or(0, |partition| partition.number);
        let release = bytes.and_then(ksbake_uki::kernel_release);
        if !load.is_chained {
            (link.role, link.description) =
                (Role::Kernel, format!("Linux {}", release.unwrap_or("of an unknown release")));
            (link.command_line, link.covered) =
                (Some(load.command_line()), Some(Covered::kernel_alone(&link.check)));
            link.initrds = load.initrds.iter().map(|initrd| initrd.path.clone()).collect();
        }
        let mut doubt = match &found {
            Err(error) => Some(format!("{error:#}")),
            _ if step.verifier.below().is_none() && step.verifier.off_reason().is_none() => {
                Some("whether GRUB loads anything without shim depends on how it was built".into())
            }
            _ if step.verifier.off_reason().is_some() && variables::secure_boot(self.store) => {
                Some("whether GRUB heeds MokSBState depends on how it was built".into())
            }
            Ok(Found::File(bytes))
                if !bytes.starts_with(b"MZ")
                    && (is_compressed(bytes) || step.verifier.off_reason().is_some()) =>
            {
                Some(format!(
                    "{} is no EFI program, but GRUB may be able to start it",
                    load.program
                ))
            }
            _ if loaded.failure.is_some() => {
                return Ok(Self::not_loaded(&next, link, loaded.failure));
            }
            _ if !image.has_own_loader
                && link.check.admitted_by.is_some()
                && !step.verifier.replaces_loader() =>
            {
                Some("this GRUB may need the firmware to admit the kernel too".into())
            }
            _ if load.is_chained
                || release.is_none()
                || loaded.program.is_some_and(|program| program.pe.section(".linux").is_some()) =>
            {
                Some(format!("ksbake does not know how GRUB starts {}", load.program))
            }
            _ => None,
        };
        for initrd in &load.initrds {
            self.note_unsigned(&initrd.to_string(), "GRUB loads this initrd unchecked (PCR 9)");
            if step.is_taken && !matches!(devices.read(initrd, true), Ok(Found::File(_))) {
                doubt = doubt.or(Some(format!(
                    "GRUB starts the kernel without its initrd {initrd}, which it cannot read"
                )));
            }
        }
        Ok(match doubt {
            Some(reason) => Attempt::unknown(link, reason),
            None => Attempt::boots(link),
        })
    }
}

/// Whether `bytes` are in gzip or xz form, which GRUB decompresses as it reads.
fn is_compressed(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x1f\x8b") || bytes.starts_with(b"\xfd7zXZ")
}

/// Runs the commands that are built into GRUB, and then its `grub.cfg` and its menu.
fn start(shell: &mut Shell) -> Flow {
    let image = shell.session.image;
    if image.prefix.is_none() {
        return unknown("the place of grub.cfg cannot be read from this binary");
    } else if image.has_gpg_key {
        return unknown("it checks GPG signatures");
    }
    shell.run_text("the built-in configuration", &image.first_commands)?;
    let folders = [shell.get("fw_path"), shell.get("prefix")].map(str::to_owned);
    for folder in folders.iter().filter(|folder| !folder.is_empty()) {
        if shell.source(&format!("{folder}/grub.cfg"))? {
            return shell.show_menu();
        }
    }
    if image.is_red_hat { unknown("it searches every device for a grub.cfg") } else { Ok(()) }
}
