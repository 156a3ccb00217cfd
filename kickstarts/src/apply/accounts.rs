//! Applies the account commands: `rootpw`, `user`, `group`, `sshkey`, `authselect` and `auth`.

use crate::args::Args;
use crate::model::{Group, Password, RootPassword, SshKey, User};
use crate::text::{quoted, templates};
use crate::{Kickstart, Secret, Span};

/// These arguments of authconfig ask for what every current system does anyway.
const AUTHCONFIG_DEFAULTS: &[&str] = &[
    "--enableshadow",
    "--useshadow",
    "--passalgo=sha512",
    "--kickstart",
    "--nostart",
    "--update",
    "--updateall",
];

pub(super) fn password(args: &mut Args<'_>, secret: Option<Secret>) -> Option<Password> {
    let secret = secret?;
    if args.last_of(&[("--iscrypted", true), ("--plaintext", false)]) != Some(true) {
        return Some(Password::Plain(secret));
    }
    // A hash has several dollar signs, so this can only be a variable.
    if let Some(engine) = templates::variable(secret.expose()) {
        args.template("--iscrypted", engine);
    } else if secret.expose().contains([':', ' ', '\t']) {
        let help = "make the hash with `openssl passwd -6`, or remove `--iscrypted`";
        args.error("--iscrypted", "a password hash cannot hold a colon or a space", help);
    }
    Some(Password::Crypted(secret))
}

pub(super) fn rootpw(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let secret = args.first_positional().filter(|text| !text.is_empty()).map(Secret::new);
    let lock = args.has("--lock");
    if secret.is_none() && !lock {
        args.error(
            "",
            "`rootpw` lacks a password",
            "give one, in quotes if it holds `#`, or write `rootpw --lock`",
        );
    }
    let (password, earlier) = (password(args, secret), kickstart.rootpw.take());
    let is_lost = |earlier: &&RootPassword| {
        password.is_some() && (&earlier.password, earlier.lock) != (&password, lock)
    };
    args.replaces(
        earlier.as_ref().filter(is_lost).map(|earlier| earlier.span),
        "the root password",
    );
    let password = password.or(earlier.and_then(|earlier| earlier.password));
    kickstart.rootpw =
        Some(RootPassword { span: args.span, password, lock, allow_ssh: args.has("--allow-ssh") });
}

pub(super) fn user(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let secret = args.secret("--password");
    let groups_span = args.span_of("--groups");
    kickstart.users.push(User {
        span: args.span,
        name: args.text("--name").unwrap_or_default(),
        password: password(args, secret),
        lock: args.has("--lock"),
        groups: args
            .list("--groups")
            .iter()
            .filter_map(|entry| membership(args, entry, groups_span))
            .collect(),
        homedir: args.text("--homedir"),
        shell: args.text("--shell"),
        gecos: args.text("--gecos"),
        uid: args.number("--uid"),
        gid: args.number("--gid"),
    });
}

/// Parses one entry of `user --groups`, which is `name` or `name(gid)`.
fn membership(args: &mut Args<'_>, entry: &str, span: Span) -> Option<Group> {
    let Some((name, rest)) = entry.split_once('(') else {
        return Some(Group { span, name: entry.to_owned(), gid: None });
    };
    let gid = rest.strip_suffix(')').and_then(|gid| gid.trim().parse().ok());
    if gid.is_none() || name.is_empty() {
        args.error(
            "--groups",
            format!("{} is not a group", quoted(entry)),
            "write `name` or `name(gid)`",
        );
        return None;
    }
    Some(Group { span, name: name.trim().to_owned(), gid })
}

pub(super) fn group(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let name = args.text("--name").unwrap_or_default();
    kickstart.groups.push(Group { span: args.span, name, gid: args.number("--gid") });
}

pub(super) fn sshkey(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    kickstart.ssh_keys.push(SshKey {
        span: args.span,
        username: args.text("--username").unwrap_or_default(),
        key: args.first_positional().unwrap_or_default(),
    });
}

pub(super) fn authselect(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    args.replaces(kickstart.authselect.as_ref().map(|earlier| earlier.span), "the arguments");
    kickstart.authselect = Some(args.spanned(args.positional_from(0)));
}

pub(super) fn authconfig(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let mut words = args.positional_from(0).into_iter().peekable();
    let mut rest = Vec::new();
    while let Some(word) = words.next() {
        let default_hash = word == "--passalgo" && words.next_if_eq("sha512").is_some();
        if !default_hash && !AUTHCONFIG_DEFAULTS.contains(&&*word) {
            rest.push(word);
        }
    }
    kickstart.auth = Some(args.span);
    kickstart.authconfig = (!rest.is_empty()).then(|| args.spanned(rest));
}
