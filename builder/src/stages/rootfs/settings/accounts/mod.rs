//! Creates the groups and the users, and sets their passwords and ssh keys.

mod model;
mod passwords;
mod table;

use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};

use anyhow::{Context, Result};

use self::model::{Definitions, Model};
use self::table::{ID, Table};
use crate::error::bad_input;
use crate::host::Tree;
use crate::plan::Plan;
use crate::plan::settings::{Accounts, Login, Password, SshKey, User};

const ROOT_SSH_CONFIG: &str = "/etc/ssh/sshd_config.d/01-permitrootlogin.conf";

// These are fields of the files of accounts, as passwd(5), shadow(5) and group(5) describe them.
const PASSWORD: usize = 1;
const LAST_CHANGE: usize = 2;
const PRIMARY_GROUP: usize = 3;
const MEMBERS: usize = 3;
const HOME: usize = 5;
const SHELL: usize = 6;

pub(super) fn apply(plan: &Plan, tree: &Tree) -> Result<()> {
    let accounts = &plan.settings.accounts;
    if accounts.root_ssh {
        tree.write(ROOT_SSH_CONFIG, "# From rootpw --allow-ssh.\nPermitRootLogin yes\n", 0o600)?;
    }
    let definitions = &Definitions::read(tree)?;
    let mut editor = Editor { tree, definitions, tables: Tables::read(tree)? };
    for group in &accounts.groups {
        editor.add_group(&group.name, group.gid)?;
    }
    if !accounts.users.is_empty() {
        let model = Model::make(tree, definitions)?;
        for user in &accounts.users {
            editor.add_user(user, &model).with_context(|| format!("user {}", user.name))?;
        }
        model.remove()?;
    }
    editor.set_passwords(accounts)?;
    editor.tables.write(tree)?;
    accounts.ssh_keys.iter().try_for_each(|key| add_ssh_key(tree, &editor.tables.passwd, key))
}

struct Tables {
    passwd: Table,
    shadow: Table,
    group: Table,
    gshadow: Table,
    /// The subordinate user ids and group ids.
    subordinate: [Table; 2],
}

impl Tables {
    fn read(tree: &Tree) -> Result<Self> {
        let read = |path| Table::read(tree, path);
        Ok(Self {
            passwd: read("/etc/passwd")?,
            shadow: read("/etc/shadow")?,
            group: read("/etc/group")?,
            gshadow: read("/etc/gshadow")?,
            subordinate: [read("/etc/subuid")?, read("/etc/subgid")?],
        })
    }

    fn write(&self, tree: &Tree) -> Result<()> {
        let main = [&self.passwd, &self.shadow, &self.group, &self.gshadow];
        main.into_iter().chain(&self.subordinate).try_for_each(|table| table.write(tree))
    }
}

struct Editor<'a> {
    tree: &'a Tree,
    definitions: &'a Definitions,
    tables: Tables,
}

impl Editor<'_> {
    /// Creates the group unless it exists, and returns its id.
    fn add_group(&mut self, name: &str, gid: Option<u32>) -> Result<u32> {
        let Tables { group, gshadow, .. } = &mut self.tables;
        if let Some(found) = group.number(name, ID) {
            return match gid.filter(|wanted| *wanted != found) {
                Some(wanted) => Err(bad_input!(
                    "the group {name} exists with id {found}, not {wanted}; drop the id"
                )),
                None => Ok(found),
            };
        }
        let gid = gid.map_or_else(|| group.free_id(&self.definitions.ids("GID")), Ok)?;
        if let Some(other) = group.name_of(gid) {
            return Err(bad_input!(
                "the group {name} cannot have id {gid}, which is {other}'s; choose another"
            ));
        }
        group.add(&[name, "x", &gid.to_string(), ""]);
        gshadow.add(&[name, "!", "", ""]);
        Ok(gid)
    }

    fn add_user(&mut self, user: &User, model: &Model) -> Result<()> {
        let (name, passwd, ids) = (&*user.name, &self.tables.passwd, self.definitions.ids("UID"));
        if passwd.row(name).is_some() {
            return Err(bad_input!(
                "a package has made this account already; choose another name, or change it in %post"
            ));
        }
        let uid = user.uid.map_or_else(|| passwd.free_id(&ids), Ok)?;
        if let Some(other) = passwd.name_of(uid) {
            return Err(bad_input!("the id {uid} is {other}'s; choose another"));
        }
        let gid = self.join_groups(user, uid)?;
        let home = user.home.as_ref().map_or(format!("/home/{name}"), ToString::to_string);
        let shell = user.shell.as_ref().map(|shell| shell.as_str());
        let shell = shell.or(model.tables.passwd.field(model::NAME, SHELL)).unwrap_or_default();
        let gecos = user.gecos.as_deref().unwrap_or_default();
        self.tables.passwd.add(&[
            name,
            "x",
            &uid.to_string(),
            &gid.to_string(),
            gecos,
            &home,
            shell,
        ]);
        let ageing =
            model.tables.shadow.row(model::NAME).context("useradd made no shadow entry")?;
        self.tables.shadow.add(&[&[name.to_owned()], &ageing[1..]].concat());
        if ids.contains(&uid) {
            for (table, of_model) in
                self.tables.subordinate.iter_mut().zip(&model.tables.subordinate)
            {
                add_subordinate_ids(table, name, of_model);
            }
        }
        model.copy_mailbox(name, (uid, gid))?;
        self.make_home(&home, (uid, gid), model)
    }

    /// Creates the groups that `user` needs, lists the user in them, and returns the id of the primary one.
    fn join_groups(&mut self, user: &User, uid: u32) -> Result<u32> {
        let (fixed, free): (Vec<_>, Vec<_>) =
            user.groups.iter().partition(|group| group.gid.is_some());
        // The groups with an id in the kickstart are created first, so that no other group gets their ids.
        for group in fixed {
            self.add_group(&group.name, group.gid)?;
        }
        if user.gid.is_some_and(|gid| self.tables.group.name_of(gid).is_none()) {
            self.add_group(&user.name, user.gid)?;
        }
        for group in free {
            self.add_group(&group.name, None)?;
        }
        for (index, group) in user.groups.iter().enumerate() {
            let is_repeated = user.groups[..index].iter().any(|other| other.name == group.name);
            for table in [&mut self.tables.group, &mut self.tables.gshadow] {
                if let (Ok(members), false) = (table.field_mut(&group.name, MEMBERS), is_repeated) {
                    members.extend([if members.is_empty() { "" } else { "," }, &user.name]);
                }
            }
        }
        let groups = &self.tables.group;
        if let Some(gid) = user.gid.or(groups.number(&user.name, ID)) {
            return Ok(gid);
        }
        let can_match = self.definitions.ids("GID").contains(&uid) && groups.name_of(uid).is_none();
        self.add_group(&user.name, can_match.then_some(uid))
    }

    fn make_home(&self, home: &str, (uid, gid): (u32, u32), model: &Model) -> Result<()> {
        let Ok(old) = self.tree.resolve(home)?.metadata() else {
            return model.copy_home(home, (uid, gid));
        };
        // A home folder exists already if it is a volume of its own, and must then be given to the user. A system folder
        // that serves as a home keeps its owner.
        if home.starts_with("/home/") || self.tree.list(home)?.is_empty() {
            let (from, to) =
                (format!("--from={}:{}", old.uid(), old.gid()), format!("+{uid}:+{gid}"));
            self.tree.command("chown").args(["-Rh", &from, &to, home]).run()?;
        }
        Ok(())
    }

    fn set_passwords(&mut self, accounts: &Accounts) -> Result<()> {
        let users = accounts.users.iter().map(|user| (&*user.name, &user.login));
        let logins: Vec<(&str, &Login)> = users.chain([("root", &accounts.root)]).collect();
        let plain = logins.iter().filter_map(|(_, login)| match &login.password {
            Some(Password::Plain(text)) => Some(text),
            _ => None,
        });
        let mut hashes =
            passwords::hash(self.tree, self.definitions, &Vec::from_iter(plain))?.into_iter();
        for (name, login) in logins {
            let hash = match &login.password {
                Some(Password::Plain(_)) => hashes.next().context("a hash is missing")?,
                Some(Password::Crypted(hash)) => hash.expose().to_owned(),
                None => "*".to_owned(),
            };
            let lock = if login.locked && !hash.starts_with('!') { "!" } else { "" };
            *self.tables.passwd.field_mut(name, PASSWORD)? = "x".into();
            *self.tables.shadow.field_mut(name, PASSWORD)? = format!("{lock}{hash}");
            // The password's age must count from its first change, not from the day of the build.
            self.tables.shadow.field_mut(name, LAST_CHANGE)?.clear();
        }
        Ok(())
    }
}

/// Gives the user `name` as many subordinate ids as the model has. The first user gets the model's, and each further
/// one those after the last in `table`.
fn add_subordinate_ids(table: &mut Table, name: &str, of_model: &Table) {
    let range =
        |row: &[String]| Some((row.get(1)?.parse::<u32>().ok()?, row.get(2)?.parse::<u32>().ok()?));
    let Some((first, count)) = of_model.row(model::NAME).and_then(range) else { return };
    let last = table.rows().last().and_then(|row| range(row));
    let start = first.max(last.map_or(0, |(start, count)| start.saturating_add(count)));
    if start.checked_add(count).is_some() {
        table.add(&[name, &start.to_string(), &count.to_string()]);
    }
}

fn add_ssh_key(tree: &Tree, passwd: &Table, key: &SshKey) -> Result<()> {
    let user = &key.user;
    let home = passwd.field(user, HOME).filter(|home| tree.exists(home)).ok_or_else(|| {
        bad_input!("sshkey: there is no user {user} with a home folder; add `user --name={user}`")
    })?;
    let folder = format!("{home}/.ssh");
    let file = format!("{folder}/authorized_keys");
    let old = tree.text_or_empty(&file)?;
    let lines: Vec<_> = old.lines().chain([key.key.as_str()]).collect();
    tree.write(&file, lines.join("\n") + "\n", 0o600)?;
    for (path, mode) in [(folder, 0o700), (file, 0o600)] {
        let host = tree.resolve(&path)?;
        std::fs::set_permissions(&host, PermissionsExt::from_mode(mode))
            .and_then(|()| {
                lchown(&host, passwd.number(user, ID), passwd.number(user, PRIMARY_GROUP))
            })
            .with_context(|| format!("cannot give {path} to {user}"))?;
    }
    Ok(())
}
