//! Applies the commands for language, time, services and boot.

use super::{accounts, update_list};
use crate::Kickstart;
use crate::args::Args;
use crate::model::{
    DefaultTarget, Firstboot, NtpHost, Password, SelinuxMode, SystemPurpose, TimeSource,
};

pub(super) fn lang(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let locale = args.first_positional().unwrap_or_default();
    let earlier = kickstart.lang.as_ref().filter(|earlier| earlier.locale != locale);
    args.replaces(earlier.map(|earlier| earlier.span), "the language");
    let lang = kickstart.lang.get_or_insert_default();
    (lang.span, lang.locale) = (args.span, locale);
    update_list(&mut lang.add_support, args, "--addsupport");
}

pub(super) fn keyboard(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let keyboard = kickstart.keyboard.get_or_insert_default();
    keyboard.span = args.span;
    keyboard.layout = args.first_positional().or(keyboard.layout.take());
    keyboard.vc_keymap = args.text("--vckeymap");
    update_list(&mut keyboard.x_layouts, args, "--xlayouts");
    update_list(&mut keyboard.switch, args, "--switch");
    if args.positional.is_empty() && keyboard.vc_keymap.is_none() && keyboard.x_layouts.is_empty() {
        args.error(
            "",
            "`keyboard` names no layout",
            "write `keyboard us`, or give `--vckeymap` or `--xlayouts`",
        );
    }
}

pub(super) fn timezone(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    if args.positional.is_empty() && args.options().next().is_none() {
        args.error("", "`timezone` names no zone", "write, for example, `timezone Etc/UTC --utc`");
    }
    args.exclusive(&["--ntpservers", "--nontp"]);
    let timezone = kickstart.timezone.get_or_insert_default();
    let is_changed =
        timezone.name.as_ref().zip(args.first_positional()).is_some_and(|(old, new)| *old != new);
    args.replaces(is_changed.then_some(timezone.span), "the time zone");
    timezone.span = args.span;
    timezone.name = args.first_positional().or(timezone.name.take());
    timezone.utc = args.has("--utc");
    if args.has("--ntpservers") || args.has("--nontp") {
        let server = |host| TimeSource::Server(NtpHost { host, nts: false });
        let mut sources: Vec<_> = args.list("--ntpservers").into_iter().map(server).collect();
        if args.has("--nontp") {
            sources.push(TimeSource::Disabled);
        }
        timezone.sources = sources.into_iter().map(|source| args.spanned(source)).collect();
    }
}

pub(super) fn timesource(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    const SOURCES: &[&str] = &["--ntp-server", "--ntp-pool", "--ntp-disable"];
    args.exclusive(SOURCES);
    let host = |name| args.text(name).map(|host| NtpHost { host, nts: args.has("--nts") });
    let source = (host("--ntp-server").map(TimeSource::Server))
        .or(host("--ntp-pool").map(TimeSource::Pool))
        .or(args.has("--ntp-disable").then_some(TimeSource::Disabled));
    match source {
        Some(source) => kickstart.time_sources.push(args.spanned(source)),
        None => args.error(
            "",
            "`timesource` names no source",
            format!("give one of `{}`", SOURCES.join("`, `")),
        ),
    }
}

pub(super) fn services(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    args.needs_one(&["--enabled", "--disabled"]);
    let services = kickstart.services.get_or_insert_default();
    // Overriding an included file is the usual reason to repeat the command. Within one file it is
    // more likely an attempt to add to the list.
    let same_file = services.span.file == args.span.file;
    for (name, list) in
        [("--enabled", &mut services.enabled), ("--disabled", &mut services.disabled)]
    {
        let times = args.options().filter(|(opt, _)| opt.name() == name).count();
        if times > 1 || (times == 1 && same_file && !list.is_empty()) {
            let message =
                format!("this `{name}` replaces the earlier list, as it does in Anaconda");
            args.warning(name, message, "name all the services in one list");
        }
        update_list(list, args, name);
    }
    services.span = args.span;
}

pub(super) fn selinux(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let mode = args.last_of(&[
        ("--enforcing", SelinuxMode::Enforcing),
        ("--permissive", SelinuxMode::Permissive),
        ("--disabled", SelinuxMode::Disabled),
    ]);
    let earlier =
        kickstart.selinux.as_ref().filter(|earlier| mode.is_some_and(|mode| mode != earlier.value));
    args.replaces(earlier.map(|earlier| earlier.span), "the SELinux mode");
    kickstart.selinux = mode.map(|mode| args.spanned(mode)).or(kickstart.selinux.take());
}

pub(super) fn firstboot(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let mode = args.last_of(&[
        ("--enabled", Firstboot::Enabled),
        ("--disabled", Firstboot::Disabled),
        ("--reconfig", Firstboot::Reconfig),
    ]);
    kickstart.firstboot = mode.map(|mode| args.spanned(mode));
}

pub(super) fn skipx(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    kickstart.default_target = Some(args.spanned(DefaultTarget::MultiUser));
}

/// Applies `xconfig`. `skipx` overrides it, whichever of the two comes first.
pub(super) fn xconfig(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    if args.has("--startxonboot") {
        kickstart.default_target.get_or_insert(args.spanned(DefaultTarget::Graphical));
    }
    if let Some(desktop) = args.text("--defaultdesktop") {
        kickstart.default_desktop = Some(args.spanned(desktop));
    }
}

pub(super) fn text(kickstart: &mut Kickstart, _: &mut Args<'_>) {
    kickstart.text_mode = true;
}

pub(super) fn graphical(kickstart: &mut Kickstart, _: &mut Args<'_>) {
    kickstart.text_mode = false;
}

pub(super) fn remote_display(kickstart: &mut Kickstart, _: &mut Args<'_>) {
    kickstart.remote_display = true;
}

pub(super) fn syspurpose(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let earlier = kickstart.system_purpose.take().unwrap_or_default();
    let addons = args.options().filter(|(opt, _)| opt.name() == "--addon");
    let addons: Vec<_> = addons.map(|(_, value)| value.to_owned()).collect();
    kickstart.system_purpose = Some(SystemPurpose {
        span: args.span,
        role: args.text("--role").or(earlier.role),
        service_level: args.text("--sla").or(earlier.service_level),
        usage: args.text("--usage").or(earlier.usage),
        addons: if addons.is_empty() { earlier.addons } else { addons },
    });
}

pub(super) fn bootloader(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let bootloader = kickstart.bootloader.get_or_insert_default();
    if args.has("--append") {
        let is_changed = bootloader.append.is_some() && bootloader.append != args.text("--append");
        args.replaces(is_changed.then_some(bootloader.span), "the kernel arguments");
        bootloader.append = args.text("--append");
    }
    bootloader.span = args.span;
    bootloader.timeout = args.number("--timeout").or(bootloader.timeout);
    let secret = args.secret("--password");
    let password =
        args.secret("--md5pass").map(Password::Crypted).or(accounts::password(args, secret));
    if password.is_none() && bootloader.password.is_some() {
        let message = "this line drops the earlier boot loader password, as it does in Anaconda";
        args.warning("", message, "repeat `--password` here, or join the two lines");
    }
    bootloader.password = password;
}
