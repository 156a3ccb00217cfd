//! Plans the users, groups, passwords and ssh keys.

use std::collections::HashMap;

use ksbake_kickstarts::{Parsed, Secret, Span, model};
use serde::Serialize;

use super::password_hash::{self, Kind};
use crate::formats::ssh_key;
use crate::formats::text::first_invisible;
use crate::guest_path::GuestPath;
use crate::plan::Problems;
use crate::plan::problems::suggestion;
use crate::platform::Target;

/// The longest user or group name that shadow-utils accepts.
const MAX_NAME_BYTES: usize = 32;
/// libxcrypt's CRYPT_MAX_PASSPHRASE_SIZE, less the final NUL.
const MAX_PASSWORD_BYTES: usize = 511;

#[derive(Debug, Serialize)]
pub(crate) struct Accounts {
    pub(crate) root: Login,
    /// Whether root may log in over ssh with a password.
    pub(crate) root_ssh: bool,
    pub(crate) groups: Vec<UserGroup>,
    pub(crate) users: Vec<User>,
    pub(crate) ssh_keys: Vec<SshKey>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Login {
    /// The account's password. With `None`, no password logs in to the account.
    pub(crate) password: Option<Password>,
    pub(crate) locked: bool,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Password {
    Plain(Secret),
    /// The text of the password field in /etc/shadow.
    Crypted(Secret),
}

#[derive(Debug, Serialize)]
pub(crate) struct User {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) login: Login,
    pub(crate) groups: Vec<UserGroup>,
    pub(crate) home: Option<GuestPath>,
    pub(crate) shell: Option<GuestPath>,
    pub(crate) gecos: Option<String>,
    pub(crate) uid: Option<u32>,
    pub(crate) gid: Option<u32>,
}

#[derive(Debug, Serialize)]
pub(crate) struct UserGroup {
    pub(crate) name: String,
    pub(crate) gid: Option<u32>,
}

#[derive(Debug, Serialize)]
pub(crate) struct SshKey {
    pub(crate) user: String,
    /// A line of `authorized_keys`.
    pub(crate) key: String,
}

impl Login {
    pub(crate) fn has_usable_password(&self) -> bool {
        !self.locked && self.secret().is_some()
    }

    /// Returns the password or its hash. A placeholder such as `*` does not count as a secret.
    fn secret(&self) -> Option<&Secret> {
        match self.password.as_ref()? {
            Password::Plain(secret) => Some(secret),
            Password::Crypted(hash) => {
                (password_hash::kind_of(hash.expose()) != Kind::Placeholder).then_some(hash)
            }
        }
    }
}

impl Accounts {
    pub(in crate::plan) fn logins(&self) -> impl Iterator<Item = &Login> {
        self.users.iter().map(|user| &user.login).chain([&self.root])
    }

    pub(crate) fn secrets(&self) -> impl Iterator<Item = Secret> {
        self.logins().filter_map(Login::secret).cloned()
    }

    pub(crate) fn can_log_in(&self) -> bool {
        !self.ssh_keys.is_empty() || self.logins().any(Login::has_usable_password)
    }
}

pub(super) fn plan(parsed: &Parsed, target: &Target, problems: &mut Problems) -> Accounts {
    let kickstart = &parsed.kickstart;
    let rootpw = kickstart.rootpw.clone().unwrap_or_default();
    let groups = first_of_each(
        "group",
        &kickstart.groups,
        |group| (group.span, &group.name, group.gid),
        problems,
    );
    let users =
        first_of_each("user", &kickstart.users, |user| (user.span, &user.name, user.uid), problems);
    let is_known = |name: &str| name == "root" || users.iter().any(|user| user.name == name);
    for key in kickstart
        .ssh_keys
        .iter()
        .filter(|key| !is_known(&key.username) && !parsed.may_lack(&["user"]))
    {
        let name = &key.username;
        let message =
            format!("the kickstart makes no user {name}, so the build fails unless a package does");
        let help = suggestion(name, users.iter().map(|user| user.name.as_str()));
        problems.warn(
            key.span,
            message,
            help.unwrap_or_else(|| format!("add `user --name={name}`")),
        );
    }
    Accounts {
        root: login(rootpw.span, rootpw.password.as_ref(), rootpw.lock, problems),
        root_ssh: rootpw.allow_ssh,
        groups: groups.into_iter().map(|command| group(command, problems)).collect(),
        users: users.into_iter().map(|command| user(command, target, problems)).collect(),
        ssh_keys: kickstart.ssh_keys.iter().map(|command| ssh_key(command, problems)).collect(),
    }
}

/// Returns the users or groups that get made. As in Anaconda, a line whose name or id is taken is skipped.
fn first_of_each<'a, T>(
    kind: &str,
    commands: &'a [T],
    describe: impl Fn(&'a T) -> (Span, &'a String, Option<u32>),
    problems: &mut Problems,
) -> Vec<&'a T> {
    let (mut lines, mut owners) = (HashMap::new(), HashMap::from([(0, "root")]));
    let is_new = |command: &&'a T| {
        let (span, name, id) = describe(command);
        let (cause, help) = if name == "root" {
            (
                "it exists already".to_owned(),
                "set root's password with rootpw, and change the rest in %post",
            )
        } else if let Some(line) = lines.get(name) {
            (format!("line {line} has made it already"), "give all its options on one line")
        } else if let Some((id, owner)) = id.and_then(|id| Some((id, owners.get(&id)?))) {
            (format!("{owner} has the id {id}"), "choose another id")
        } else {
            lines.insert(name, span.line());
            owners.extend(id.map(|id| (id, name.as_str())));
            return true;
        };
        problems.warn(
            span,
            format!("this line for the {kind} {name} is skipped, as in Anaconda: {cause}"),
            help,
        );
        false
    };
    commands.iter().filter(is_new).collect()
}

fn check_name(span: Span, what: &str, name: &str, problems: &mut Problems) {
    // Samba's machine accounts end in a dollar sign.
    if problems.word(span, what, name.strip_suffix('$').unwrap_or(name), "-_.")
        && (name.len() > MAX_NAME_BYTES
            || !name.contains(|c: char| !c.is_ascii_digit() && c != '.'))
    {
        let help = format!("use at most {MAX_NAME_BYTES} characters, with a letter among them");
        problems.error(span, format!("{what} {name:?} is not one that the system accepts"), help);
    }
}

/// Checks a text that becomes a field of /etc/passwd or /etc/shadow.
fn check_field(span: Span, what: &str, text: &str, problems: &mut Problems) {
    problems.plain_text(span, what, text);
    if text.contains(':') {
        let message =
            format!("{what} holds a colon, which separates the fields of the account files");
        problems.error(span, message, "remove it");
    }
}

fn login(
    span: Span,
    given: Option<&model::Password>,
    lock: bool,
    problems: &mut Problems,
) -> Login {
    let password = given.and_then(|given| {
        let (model::Password::Plain(text) | model::Password::Crypted(text)) = given;
        let text = text.expose();
        if text.is_empty() {
            let help = "give a password, or an sshkey";
            problems.warn(span, "the password is empty, so the account is locked", help);
            return None;
        }
        if text.len() > MAX_PASSWORD_BYTES {
            let message = format!("the password is longer than {MAX_PASSWORD_BYTES} bytes");
            problems.error(span, message, "shorten it");
        }
        Some(if matches!(given, model::Password::Plain(_)) {
            problems.plain_text(span, "the password", text);
            check_plain(span, text, problems);
            Password::Plain(Secret::new(text))
        } else {
            problems.plain_text(span, "the password hash", text);
            Password::Crypted(shadow_field(span, text, lock, problems))
        })
    });
    Login { locked: lock || password.is_none(), password }
}

/// Warns of a plain password that was probably meant to stand for another.
fn check_plain(span: Span, text: &str, problems: &mut Problems) {
    let name = text
        .strip_prefix(['$', '%'])
        .or(text.strip_prefix("__"))
        .unwrap_or_default()
        .trim_end_matches('%');
    let is_variable = name.chars().all(|c| c.is_ascii_alphabetic() || c == '_')
        && (name.contains('_') || name.to_lowercase().contains("pass"));
    if text.starts_with('$') && matches!(password_hash::kind_of(text), Kind::Hash | Kind::WeakHash)
    {
        let message = "this looks like a hash, but its text becomes the password itself";
        problems.warn(span, message, "add --iscrypted");
    } else if let Some(code) = first_invisible(text) {
        problems.warn(
            span,
            format!("the password holds the invisible character {code}"),
            "type it again",
        );
    } else if is_variable {
        let message =
            "this looks like a variable of a template, but its text becomes the password itself";
        problems.warn(
            span,
            message,
            "render the template first, or write the password in its place",
        );
    }
}

/// Returns the password field of /etc/shadow for the `text` of `--iscrypted`, and warns if it is not a sound hash.
fn shadow_field(span: Span, text: &str, is_locked: bool, problems: &mut Problems) -> Secret {
    let kind = password_hash::kind_of(text);
    let fault = match kind {
        Kind::Hash | Kind::Placeholder => None,
        // Kickstarts write `--iscrypted --lock locked` to say that there is no password.
        _ if is_locked => None,
        Kind::WeakHash => Some("this hash is DES or MD5, which are easy to crack"),
        Kind::Damaged => Some("this hash is damaged, so no password opens the account"),
        Kind::Word => Some("--iscrypted is given no hash, so no password opens the account"),
    };
    if let Some(fault) = fault {
        problems.warn(
            span,
            fault,
            "give the output of `openssl passwd -6`, or --lock for no password",
        );
    }
    // A plain word may be a password, which must not reach the image, so `*` replaces it. No password matches either of
    // the two.
    Secret::new(if kind == Kind::Word { "*" } else { text })
}

fn group(group: &model::Group, problems: &mut Problems) -> UserGroup {
    check_name(group.span, "the group name", &group.name, problems);
    UserGroup { name: group.name.clone(), gid: group.gid }
}

fn user(user: &model::User, target: &Target, problems: &mut Problems) -> User {
    let span = user.span;
    check_name(span, "the user name", &user.name, problems);
    let mut groups: Vec<_> = user.groups.iter().map(|listed| group(listed, problems)).collect();
    let has = |name| groups.iter().any(|group| group.name == name);
    if let Some(sudo) = target.family.sudo_group.filter(|sudo| has("wheel") && !has(sudo)) {
        let family = target.family.title;
        problems.note(span, format!("{} also joins {sudo}, which is {family}'s wheel", user.name));
        groups.push(UserGroup { name: sudo.into(), gid: None });
    }
    if let Some(gecos) = &user.gecos {
        check_field(span, "--gecos", gecos, problems);
    }
    let mut path = |option, text: &Option<String>| {
        let text = text.as_deref().filter(|text| !text.is_empty())?;
        check_field(span, option, text, problems);
        problems.path(span, option, text)
    };
    User {
        name: user.name.clone(),
        home: path("--homedir", &user.homedir),
        shell: path("--shell", &user.shell),
        login: login(span, user.password.as_ref(), user.lock, problems),
        groups,
        gecos: user.gecos.clone(),
        uid: user.uid,
        gid: user.gid,
    }
}

fn ssh_key(key: &model::SshKey, problems: &mut Problems) -> SshKey {
    check_name(key.span, "the user name", &key.username, problems);
    problems.plain_text(key.span, "the key", &key.key.replace('\t', " "));
    if let Err(cause) = ssh_key::check(&key.key) {
        let help = "give the line of the .pub file in quotes, as \"ssh-ed25519 AAAA... comment\"";
        problems.warn(key.span, format!("sshd will ignore this key, as {cause}"), help);
    }
    SshKey { user: key.username.clone(), key: key.key.clone() }
}
