//! Lists the headers of sections, and the other keywords that start with `%`.

use super::{COUNT, Command, Opt, SECONDS, accepted, applied, choice, flag, name, opt};
use crate::model::ScriptKind;

/// The kind of lines that a section holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Body {
    Packages,
    Script(ScriptKind),
    Addon,
    Certificate,
    Unused,
}

const SCRIPT: &[Opt] = &[name("--interpreter"), flag("--erroronfail"), name("--log --logfile")];

const CERTIFICATE: &[Opt] =
    &[name("--filename").required(), name("--dir"), choice("--type", &["anchor"])];

const PACKAGES: &[Opt] = &[
    flag("--default"),
    flag("--nocore"),
    flag("--excludedocs"),
    flag("--exclude-weakdeps --excludeWeakdeps"),
    name("--inst-langs --instLangs"),
    flag("--ignoremissing"),
    flag("--ignorebroken"),
    flag("--multilib"),
    opt("--timeout", SECONDS),
    opt("--retries", COUNT),
    flag("--nobase").accepted("`@base` is installed only when it is listed"),
];

pub(crate) const SECTIONS: &[(Command, Body)] = &[
    (applied(&["%packages"]).with(&[PACKAGES]), Body::Packages),
    (applied(&["%pre"]).with(&[SCRIPT]), Body::Script(ScriptKind::Pre)),
    (applied(&["%pre-install"]).with(&[SCRIPT]), Body::Script(ScriptKind::PreInstall)),
    (applied(&["%post"]).with(&[SCRIPT, &[flag("--nochroot")]]), Body::Script(ScriptKind::Post)),
    (applied(&["%onerror", "%traceback"]).with(&[SCRIPT]), Body::Script(ScriptKind::OnError)),
    (applied(&["%addon"]).verbatim("NAME ARGUMENT...", 1), Body::Addon),
    (applied(&["%certificate"]).with(&[CERTIFICATE]), Body::Certificate),
    (
        accepted(&["%anaconda"], "its `pwpolicy` lines govern only the installer's dialogues"),
        Body::Unused,
    ),
];

pub(crate) const END: &str = "%end";
pub(crate) const INCLUDES: [&str; 2] = ["%include", "%ksappend"];

pub(crate) fn find(name: &str) -> Option<&'static (Command, Body)> {
    SECTIONS.iter().find(|(header, _)| header.names.contains(&name))
}

/// Returns every keyword that starts with `%`.
pub(crate) fn keywords() -> impl Iterator<Item = &'static str> {
    SECTIONS.iter().flat_map(|(header, _)| header.names).copied().chain(INCLUDES).chain([END])
}
