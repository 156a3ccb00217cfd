//! Lists the commands that steer the installer. Only its display leaves a trace in the installed system.

use super::{Command, MANY, Opt, Value, accepted, applied, flag, secret, text};

const NO_SCREEN: &str = "there is no installer to display or to log in to";
const DELETE: &str = "delete the line";
const UNATTENDED: &[Opt] = &[flag("--non-interactive").accepted(NO_SCREEN)];

pub(super) const COMMANDS: &[Command] = &[
    accepted(&["autostep"], NO_SCREEN)
        .with(&[&[flag("--autoscreenshot")]])
        .removed("Fedora 40 and RHEL 10", DELETE),
    applied(&["text", "cmdline"]).with(&[UNATTENDED]),
    applied(&["graphical"]).with(&[UNATTENDED]),
    accepted(&["device"], "the installer loads no drivers")
        .takes("MODULE", Value::Name, 0, 2)
        .with(&[&[text("--opts")]])
        .removed("Fedora 34 and RHEL 9", DELETE),
    accepted(&["deviceprobe"], "the installer loads no drivers")
        .verbatim("", 0)
        .removed("Fedora 34 and RHEL 9", DELETE),
    accepted(&["eula"], "no installer asks for agreement")
        .with(&[&[flag("--agreed --agree --accepted --accept")]]),
    accepted(&["install"], "an image is always a new installation")
        .with(&[&[text("--root-device")]])
        .removed("Fedora 34 and RHEL 9", DELETE),
    accepted(&["logging"], "the build writes its own log").with(&[&[
        text("--host"),
        text("--port"),
        text("--level"),
    ]]),
    accepted(&["mediacheck"], "there is no installation medium"),
    accepted(&["method"], "`url` and `cdrom` name the source")
        .removed("Fedora 40 and RHEL 10", DELETE),
    applied(&["rdp"]).with(&[&[
        text("--username").accepted(NO_SCREEN),
        secret("--password").accepted(NO_SCREEN),
    ]]),
    accepted(&["reboot", "poweroff", "shutdown", "halt"], "no machine runs during the build")
        .with(&[&[flag("--eject"), flag("--kexec")]]),
    accepted(&["sshpw"], NO_SCREEN).takes("PASSWORD", Value::Secret, 0, MANY).with(&[&[
        text("--username"),
        flag("--iscrypted"),
        flag("--plaintext"),
        flag("--lock"),
        flag("--sshkey"),
    ]]),
    accepted(&["unsupported_hardware"], "no hardware is checked").removed("RHEL 8", DELETE),
    accepted(&["updates"], "it patches the installer, not the system").takes(
        "[URL]",
        Value::Text,
        0,
        1,
    ),
    applied(&["vnc"]).with(&[&[
        text("--host").accepted(NO_SCREEN),
        text("--port").accepted(NO_SCREEN),
        secret("--password").accepted(NO_SCREEN),
    ]]),
    accepted(&["zerombr"], "the disk starts empty"),
    accepted(&["zipl"], "it concerns only IBM Z").with(&[&[
        flag("--secure-boot"),
        flag("--force-secure-boot"),
        flag("--no-secure-boot"),
    ]]),
];
