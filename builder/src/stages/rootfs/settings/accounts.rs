//! Creates groups and users with the image's shadow-utils. Passwords are passed to those programs on standard input.

use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};

use anyhow::{Context, Result, ensure};

use super::text_or_empty;
use crate::error::bad_input;
use crate::host::Tree;
use crate::plan::Plan;
use crate::plan::settings::{Login, Password, SshKey, User};

const ROOT_SSH_CONFIG: &str = "/etc/ssh/sshd_config.d/01-permitrootlogin.conf";

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let accounts = &plan.settings.accounts;
    set_password(tree, "root", &accounts.root)?;
    if accounts.root_ssh {
        tree.write(ROOT_SSH_CONFIG, "# From rootpw --allow-ssh.\nPermitRootLogin yes\n", 0o600)?;
    }
    for group in &accounts.groups {
        add_group(tree, &group.name, group.gid)?;
    }
    for user in &accounts.users {
        add_user(tree, user).with_context(|| format!("user {}", user.name))?;
    }
    accounts.ssh_keys.iter().try_for_each(|key| add_ssh_key(tree, key))
}

/// Finds the line of /etc/passwd or /etc/group whose field `index` is `value`, and returns its fields.
fn entry(tree: &Tree, file: &str, index: usize, value: &str) -> Result<Option<Vec<String>>> {
    let text = tree.read_text(file)?;
    let line = text.lines().find(|line| line.split(':').nth(index) == Some(value));
    Ok(line.map(|line| line.split(':').map(str::to_owned).collect()))
}

/// An account's entry in /etc/passwd.
struct Account {
    uid: u32,
    gid: u32,
    home: String,
}

fn account(tree: &Tree, name: &str) -> Result<Option<Account>> {
    let read = |fields: Vec<String>| {
        let id = |index: usize| fields.get(index)?.parse().ok();
        Some(Account { uid: id(2)?, gid: id(3)?, home: fields.get(5)?.clone() })
    };
    Ok(entry(tree, "/etc/passwd", 0, name)?.and_then(read))
}

fn add_group(tree: &Tree, name: &str, gid: Option<u32>) -> Result<()> {
    let gid = gid.map(|gid| gid.to_string());
    if let Some(existing) = entry(tree, "/etc/group", 0, name)? {
        return match gid.zip(existing.get(2)).filter(|(wanted, found)| wanted != *found) {
            Some((wanted, found)) => Err(bad_input!(
                "the group {name} exists with id {found}, not {wanted}; drop the id"
            )),
            None => Ok(()),
        };
    }
    if let Some(gid) = &gid
        && let Some(other) = entry(tree, "/etc/group", 2, gid)?
    {
        return Err(bad_input!(
            "the group {name} cannot have id {gid}, which is {}'s; choose another",
            other[0]
        ));
    }
    tree.command("groupadd").args(gid.map(|gid| format!("--gid={gid}"))).arg(name).run()
}

fn add_user(tree: &Tree, user: &User) -> Result<()> {
    let name = user.name.as_str();
    if account(tree, name)?.is_some() {
        return Err(bad_input!(
            "a package has made this account already; choose another name, or change it in %post"
        ));
    }
    if let Some(uid) = user.uid
        && let Some(other) = entry(tree, "/etc/passwd", 2, &uid.to_string())?
    {
        return Err(bad_input!("the id {uid} is {}'s; choose another", other[0]));
    }
    let primary = make_groups(tree, user)?;
    let home = user.home.as_ref().map_or(format!("/home/{name}"), ToString::to_string);
    let existing_home = tree.resolve(&home)?.metadata().ok();
    tree.make_dir(format!("{home}/.."))?;
    // Debian's useradd would otherwise choose dash as the login shell.
    let bash = tree.exists("/bin/bash").then_some("/bin/bash");
    let groups: Vec<_> = user.groups.iter().map(|group| group.name.as_str()).collect();
    tree.command("useradd")
        .args([primary, format!("--home-dir={home}")])
        .arg(if existing_home.is_some() { "--no-create-home" } else { "--create-home" })
        .args((!groups.is_empty()).then(|| format!("--groups={}", groups.join(","))))
        .args(
            user.shell
                .as_ref()
                .map(|shell| shell.as_str())
                .or(bash)
                .map(|shell| format!("--shell={shell}")),
        )
        .args(user.uid.map(|uid| format!("--uid={uid}")))
        .args(user.gecos.iter().flat_map(|gecos| ["--comment", gecos]))
        .arg(name)
        .run()?;
    // A home folder exists already if it is a volume of its own, and must then be given to the user. A system folder
    // that serves as a home keeps its owner.
    let belongs_to_user = home.starts_with("/home/") || tree.list(&home)?.is_empty();
    if let Some(old) = existing_home.filter(|_| belongs_to_user) {
        let from = format!("--from={}:{}", old.uid(), old.gid());
        tree.command("chown").args(["-Rh", &from, &format!("{name}:"), &home]).run()?;
    }
    set_password(tree, name, &user.login)
}

/// Creates the groups that `user` needs, and returns the useradd option that selects the primary group.
fn make_groups(tree: &Tree, user: &User) -> Result<String> {
    let (fixed, free): (Vec<_>, Vec<_>) = user.groups.iter().partition(|group| group.gid.is_some());
    // The groups with an id in the kickstart are created first, so that groupadd cannot give their ids to other groups.
    fixed.iter().try_for_each(|group| add_group(tree, &group.name, group.gid))?;
    if let Some(gid) = user.gid
        && entry(tree, "/etc/group", 2, &gid.to_string())?.is_none()
    {
        add_group(tree, &user.name, Some(gid))?;
    }
    free.iter().try_for_each(|group| add_group(tree, &group.name, None))?;
    Ok(match user.gid {
        Some(gid) => format!("--gid={gid}"),
        None if entry(tree, "/etc/group", 0, &user.name)?.is_some() => {
            format!("--gid={}", user.name)
        }
        None => "--user-group".to_owned(),
    })
}

fn set_password(tree: &Tree, name: &str, login: &Login) -> Result<()> {
    let (option, text) = match &login.password {
        // With an explicit method, chpasswd bypasses PAM, and so also PAM's rules for new passwords.
        Some(Password::Plain(text)) => {
            (format!("--crypt-method={}", hash_method(tree)?), text.expose())
        }
        _ => ("--encrypted".to_owned(), "*"),
    };
    tree.command("chpasswd").arg(option).stdin(format!("{name}:{text}\n")).run()?;
    if let Some(Password::Crypted(hash)) = &login.password {
        set_hash(tree, name, hash.expose())?;
    }
    if login.locked {
        tree.command("usermod").args(["--lock", name]).run()?;
    }
    // The password's age must count from its first change, not from the day of the build.
    tree.command("chage").args(["--lastday=-1", name]).run()
}

/// Writes a password hash directly into /etc/shadow. From shadow 4.19 on, chpasswd refuses some hashes that still work
/// for logging in.
fn set_hash(tree: &Tree, name: &str, hash: &str) -> Result<()> {
    const SHADOW: &str = "/etc/shadow";
    let (text, placeholder) = (format!("\n{}", tree.read_text(SHADOW)?), format!("\n{name}:*:"));
    ensure!(text.contains(&placeholder), "chpasswd made no entry for {name} in {SHADOW}");
    let text = text.replacen(&placeholder, &format!("\n{name}:{hash}:"), 1);
    let mode = fs_err::metadata(tree.resolve(SHADOW)?)?.mode() & 0o777;
    tree.write(SHADOW, &text[1..], mode)
}

fn hash_method(tree: &Tree) -> Result<&'static str> {
    let definitions = text_or_empty(tree, "/etc/login.defs")?;
    let is_yescrypt = |line: &str| line.split_whitespace().eq(["ENCRYPT_METHOD", "YESCRYPT"]);
    Ok(if definitions.lines().any(is_yescrypt) { "YESCRYPT" } else { "SHA512" })
}

fn add_ssh_key(tree: &Tree, key: &SshKey) -> Result<()> {
    let user = &key.user;
    let account =
        account(tree, user)?.filter(|account| tree.exists(&account.home)).ok_or_else(|| {
            bad_input!(
                "sshkey: there is no user {user} with a home folder; add `user --name={user}`"
            )
        })?;
    let folder = format!("{}/.ssh", account.home);
    let file = format!("{folder}/authorized_keys");
    let old = text_or_empty(tree, &file)?;
    let lines: Vec<_> = old.lines().chain([key.key.as_str()]).collect();
    tree.write(&file, lines.join("\n") + "\n", 0o600)?;
    for (path, mode) in [(folder, 0o700), (file, 0o600)] {
        let host = tree.resolve(&path)?;
        std::fs::set_permissions(&host, PermissionsExt::from_mode(mode))
            .and_then(|()| lchown(&host, Some(account.uid), Some(account.gid)))
            .with_context(|| format!("cannot give {path} to {user}"))?;
    }
    Ok(())
}
