//! Lists the commands that say where packages come from.

use super::{COUNT, Command, Opt, applied, flag, name, opt, text};

const ACCESS: &[Opt] = &[
    text("--mirrorlist"),
    text("--metalink"),
    text("--proxy"),
    flag("--noverifyssl"),
    name("--sslcacert"),
    name("--sslclientcert"),
    name("--sslclientkey"),
];

pub(super) const COMMANDS: &[Command] = &[
    applied(&["cdrom"]),
    applied(&["module"]).with(&[&[name("--name").required(), name("--stream"), flag("--disable")]]),
    applied(&["repo"]).with(&[
        &[name("--name").required(), text("--baseurl")],
        ACCESS,
        &[
            opt("--cost", COUNT),
            name("--includepkgs"),
            name("--excludepkgs"),
            flag("--install"),
            name("--ignoregroups").accepted("Anaconda ignores it too"),
        ],
    ]),
    applied(&["url"]).with(&[&[text("--url")], ACCESS]),
];
