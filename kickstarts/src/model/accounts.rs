//! Describes users, groups and the ways in which they log in.

use crate::{Secret, Span};

/// A password as the kickstart gives it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Password {
    /// The password itself.
    Plain(Secret),
    /// A hash, marked by `--iscrypted`.
    Crypted(Secret),
}

/// The root account, from the `rootpw` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RootPassword {
    /// Where the command was written.
    pub span: Span,
    /// The password. Only a locked account can lack one.
    pub password: Option<Password>,
    /// Whether the account is locked (`--lock`).
    pub lock: bool,
    /// Whether root may log in over ssh with a password (`--allow-ssh`).
    pub allow_ssh: bool,
}

/// An account to create, from a `user` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct User {
    /// Where the command was written.
    pub span: Span,
    /// The login name (`--name`).
    pub name: String,
    /// The password (`--password`).
    pub password: Option<Password>,
    /// Whether the account is locked (`--lock`).
    pub lock: bool,
    /// The supplementary groups (`--groups`), each written as `name` or `name(gid)`.
    pub groups: Vec<Group>,
    /// The home directory (`--homedir`).
    pub homedir: Option<String>,
    /// The login shell (`--shell`).
    pub shell: Option<String>,
    /// The GECOS field, which usually holds the full name (`--gecos`).
    pub gecos: Option<String>,
    /// The user id (`--uid`).
    pub uid: Option<u32>,
    /// The id of the primary group (`--gid`).
    pub gid: Option<u32>,
}

/// A group, from a `group` command or from one entry of `user --groups`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// Where the group was written.
    pub span: Span,
    /// The group's name (`--name`).
    pub name: String,
    /// The group's id (`--gid`).
    pub gid: Option<u32>,
}

/// A public key that may log in, from an `sshkey` command.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SshKey {
    /// Where the command was written.
    pub span: Span,
    /// The account that the key opens (`--username`).
    pub username: String,
    /// The key, as a line for `authorized_keys`.
    pub key: String,
}
