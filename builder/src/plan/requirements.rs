//! The packages that the plan adds unasked. As in Anaconda, an exclusion outweighs a requirement;
//! where the image could not be built or booted without the package, that is an error.

use ksbake_kickstarts::{Kickstart, Spanned};

use super::packages::matches;
use super::settings::{Firstboot, SelinuxMode};
use super::storage::Layout;
use super::{Options, Problems, Settings};
use crate::target::{KeyboardTool, Need, Target};

/// What becomes of the image if the kickstart excludes the package.
#[derive(Clone, Copy)]
enum Without {
    /// It cannot be built. The text completes "which ... needs".
    Fails(&'static str),
    /// It lacks something that the kickstart asks for.
    Lacks(&'static str),
    Works,
}

pub(super) fn plan(
    kickstart: &Kickstart,
    target: &Target,
    settings: &Settings,
    layout: Option<&Layout>,
    options: &Options,
    problems: &mut Problems,
) -> Vec<String> {
    let mut needs = boot_needs(kickstart, target);
    needs.extend(layout.into_iter().flat_map(storage_needs));
    needs.extend(setting_needs(kickstart, target, settings));
    needs.extend(options.pcr_key.as_ref().map(|_| (Need::Tpm, Without::Fails("--pcr-key"))));
    // Some releases need more than tpm2-tools to unlock a volume by the TPM.
    let wants_tpm = kickstart.packages.install.iter().any(|name| name.value == "tpm2-tools");
    if wants_tpm && layout.is_some_and(|layout| layout.uses().luks) {
        needs.push((Need::Tpm, Without::Works));
    }
    let mut required = Vec::new();
    for (need, without) in needs {
        for package in target.packages_for(need) {
            match kickstart.packages.exclude.iter().find(|it| matches(&it.value, &package)) {
                Some(exclusion) => report(exclusion, &package, without, problems),
                None if required.contains(&package) => {}
                None => required.push(package),
            }
        }
    }
    required
}

/// What the machine needs later in its life, and boots without.
pub(super) fn optional(
    kickstart: &Kickstart,
    target: &Target,
    problems: &mut Problems,
) -> Vec<String> {
    let mut packages = Vec::new();
    for (need, user) in
        [(Need::Signing, "signing later kernels"), (Need::Growing, "growing the root volume")]
    {
        for package in target.packages_for(need) {
            match kickstart.packages.exclude.iter().find(|it| matches(&it.value, &package)) {
                Some(exclusion) => report(exclusion, &package, Without::Lacks(user), problems),
                None => packages.push(package),
            }
        }
    }
    packages
}

fn report(exclusion: &Spanned<String>, package: &str, without: Without, problems: &mut Problems) {
    let message = |user| format!("this excludes {package}, which {user} needs");
    match without {
        Without::Fails(user) => problems.error(exclusion.span, message(user), "remove the line"),
        Without::Lacks(user) => {
            let help = "remove the line, or the setting will have no effect";
            problems.warn(exclusion.span, message(user), help);
        }
        Without::Works => {}
    }
}

fn boot_needs<'a>(kickstart: &Kickstart, target: &Target) -> Vec<(Need<'a>, Without)> {
    let mut needs = vec![
        (Need::System, Without::Fails("every image")),
        (Need::SecureBoot, Without::Fails("Secure Boot")),
        (Need::BiosBoot, Without::Fails("booting under BIOS")),
        (Need::BootTools, Without::Works),
    ];
    if !kickstart.packages.install.iter().any(|name| target.is_kernel(&name.value)) {
        needs.insert(0, (Need::Kernel, Without::Fails("an image with no other kernel")));
    }
    needs
}

fn storage_needs<'a>(layout: &Layout) -> Vec<(Need<'a>, Without)> {
    let uses = layout.uses();
    let layers = [(uses.lvm, Need::Lvm), (uses.luks, Need::Luks)].into_iter();
    let layers = layers.filter(|(used, _)| *used);
    // The kernel mounts a file system without its tools.
    let tools = layout.file_systems().map(|(_, it)| (Need::FileSystem(it.kind), Without::Works));
    layers.map(|(_, need)| (need, Without::Fails("the disk layout"))).chain(tools).collect()
}

fn setting_needs<'a>(
    kickstart: &Kickstart,
    target: &Target,
    settings: &'a Settings,
) -> Vec<(Need<'a>, Without)> {
    let asked = |asked: bool, command| if asked { Without::Lacks(command) } else { Without::Works };
    let Settings { time, accounts, .. } = settings;
    let mut groups = accounts.users.iter().flat_map(|user| &user.groups);
    let wants_sudo = groups.any(|group| Some(group.name.as_str()) == target.family.sudo_group);
    // The kernel's built-in keymap is the American one, so console-setup is needed only for another.
    let always_loads_keymap = target.family.keyboard_tool == KeyboardTool::SystemdVconsole;
    let wants_keymap = settings
        .keyboard
        .as_ref()
        .is_some_and(|keyboard| always_loads_keymap || !keyboard.is_american());
    let firewall = settings.firewall.as_ref().is_some_and(|firewall| firewall.enabled);
    let selinux = settings.selinux.is_some_and(|mode| mode != SelinuxMode::Disabled);
    // Anaconda records `firstboot --enable` in the kickstart of every server that it installs, and
    // there it means nothing. It matters where no one could log in otherwise.
    let initial_setup = match settings.firstboot {
        Firstboot::Disabled => false,
        Firstboot::Enabled => !accounts.can_log_in(),
        Firstboot::Reconfig => true,
    };
    let table = [
        (
            true,
            Need::Network,
            asked(!settings.network.connections.is_empty(), "the network command"),
        ),
        (true, Need::TimeZone(&time.zone), Without::Works),
        (time.ntp, Need::Ntp, asked(!time.sources.is_empty(), "the list of time sources")),
        (wants_keymap, Need::Keymap, Without::Works),
        (wants_sudo, Need::Sudo, Without::Works),
        (firewall, Need::Firewall, Without::Fails("the firewall command")),
        (selinux, Need::Selinux, asked(kickstart.selinux.is_some(), "the selinux command")),
        (initial_setup, Need::InitialSetup, Without::Lacks("the firstboot command")),
        (
            !settings.authselect.is_empty(),
            Need::Authselect,
            Without::Fails("the authselect command"),
        ),
        (settings.kdump.is_some(), Need::Kdump, Without::Fails("the kdump add-on")),
    ];
    let locales = settings.language.locales().map(|locale| (Need::Locale(locale), Without::Works));
    let wanted = table.into_iter().filter(|(wanted, ..)| *wanted);
    wanted.map(|(_, need, without)| (need, without)).chain(locales).collect()
}
