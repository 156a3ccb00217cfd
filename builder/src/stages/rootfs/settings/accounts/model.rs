//! Learns what the image gives a new user, by having its useradd make one. The kickstart's users are copies of that
//! model, because useradd rewrites every file of accounts at each call, and a thousand calls take minutes.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::Path;

use anyhow::{Context, Result};
use fs_err as fs;
use walkdir::WalkDir;

use super::Tables;
use crate::host::Tree;

pub(super) const NAME: &str = "ksbake-model";
const HOME: &str = "/ksbake-model";

/// The settings in /etc/login.defs.
pub(super) struct Definitions(HashMap<String, String>);

impl Definitions {
    pub(super) fn read(tree: &Tree) -> Result<Self> {
        let setting = |line: &str| {
            let (name, value) = line.trim().split_once(char::is_whitespace)?;
            Some((name.to_owned(), value.trim().trim_matches('"').to_owned()))
        };
        Ok(Self(tree.text_or_empty("/etc/login.defs")?.lines().filter_map(setting).collect()))
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// Returns the ids that new accounts get. `kind` is `UID` or `GID`.
    pub(super) fn ids(&self, kind: &str) -> RangeInclusive<u32> {
        let limit = |end| self.text(&format!("{kind}_{end}")).and_then(|text| text.parse().ok());
        limit("MIN").unwrap_or(1000)..=limit("MAX").unwrap_or(60000)
    }
}

pub(super) struct Model<'a> {
    tree: &'a Tree,
    /// The tables with the model's rows in them.
    pub(super) tables: Tables,
    mail_folder: &'a str,
}

impl<'a> Model<'a> {
    /// Makes the model in `tree`. The caller must [`Self::remove`] it, and write the tables as they were before.
    pub(super) fn make(tree: &'a Tree, definitions: &'a Definitions) -> Result<Self> {
        tree.command("useradd")
            .args(["--user-group", "--create-home", "--home-dir", HOME])
            // Debian's useradd would otherwise choose dash as the login shell.
            .args(tree.exists("/bin/bash").then_some("--shell=/bin/bash"))
            .arg(NAME)
            .run()?;
        let mail_folder = definitions.text("MAIL_DIR").unwrap_or("/var/mail");
        Ok(Self { tree, tables: Tables::read(tree)?, mail_folder })
    }

    pub(super) fn remove(self) -> Result<()> {
        self.tree.remove(HOME)?;
        self.tree.remove(self.mailbox(NAME))
    }

    fn mailbox(&self, user: &str) -> String {
        format!("{}/{user}", self.mail_folder)
    }

    /// Gives `user` a copy of the model's mailbox, if the image makes those.
    pub(super) fn copy_mailbox(&self, user: &str, owner: (u32, u32)) -> Result<()> {
        let (from, to) = (self.mailbox(NAME), self.mailbox(user));
        if self.tree.exists(&from) && !self.tree.exists(&to) {
            self.copy(&self.tree.entry(from)?, &self.tree.entry(to)?, owner, "")?;
        }
        Ok(())
    }

    /// Makes the folder `home` as a copy of the model's.
    pub(super) fn copy_home(&self, home: &str, owner: (u32, u32)) -> Result<()> {
        self.tree.make_dir(home)?;
        let (from, to) = (self.tree.resolve(HOME)?, self.tree.resolve(home)?);
        for entry in WalkDir::new(&from).sort_by_file_name() {
            let path = entry?.into_path();
            self.copy(&path, &to.join(path.strip_prefix(&from)?), owner, home)?;
        }
        Ok(())
    }

    /// Copies a file, a link or an empty folder. A link into the model's home leads into `home` instead.
    fn copy(&self, from: &Path, to: &Path, (uid, gid): (u32, u32), home: &str) -> Result<()> {
        let original = fs::symlink_metadata(from)?;
        if original.is_symlink() {
            let target = fs::read_link(from)?;
            let moved = target.strip_prefix(HOME).map(|rest| Path::new(home).join(rest));
            fs::os::unix::fs::symlink(moved.as_ref().unwrap_or(&target), to)?;
        } else if original.is_file() {
            fs::write(to, fs::read(from)?)?;
        } else {
            fs::create_dir_all(to)?;
        }
        // A mailbox keeps its group, which is the mail system's.
        let is_own_group = self.tables.group.name_of(original.gid()) == Some(NAME);
        lchown(to, Some(uid), Some(if is_own_group { gid } else { original.gid() }))
            .with_context(|| format!("cannot change the owner of {}", to.display()))?;
        if !original.is_symlink() {
            fs::set_permissions(to, original.permissions())?;
        }
        Ok(())
    }
}
