//! Lists the commands that say where packages come from.

use super::{COUNT, Command, Opt, applied, flag, name, opt, text, url};

const ACCESS: &[Opt] = &[
    url("--mirrorlist"),
    url("--metalink"),
    text("--proxy"),
    flag("--noverifyssl"),
    name("--sslcacert"),
    name("--sslclientcert"),
    name("--sslclientkey"),
];

const NOT_READ: &str = "the medium is not read";

pub(super) const COMMANDS: &[Command] = &[
    applied(&["cdrom", "hmc"]),
    applied(&["harddrive"]).with(&[&[
        name("--dir"),
        name("--partition").accepted(NOT_READ),
        name("--biospart").accepted(NOT_READ),
    ]]),
    applied(&["module"]).with(&[&[name("--name").required(), name("--stream"), flag("--disable")]]),
    applied(&["nfs"]).with(&[&[
        name("--dir"),
        name("--server").accepted(NOT_READ),
        text("--opts").accepted(NOT_READ),
    ]]),
    applied(&["repo"]).with(&[
        &[name("--name").required(), url("--baseurl")],
        ACCESS,
        &[
            opt("--cost", COUNT),
            name("--includepkgs"),
            name("--excludepkgs"),
            flag("--install"),
            name("--ignoregroups").accepted("Anaconda ignores it too"),
        ],
    ]),
    applied(&["url"]).with(&[&[url("--url")], ACCESS]),
];
