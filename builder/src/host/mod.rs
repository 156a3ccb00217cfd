//! The edge to the build host: running its programs, confining them, and writing its files safely.

mod beside;
mod cmd;
pub(crate) mod epoch;
pub(crate) mod files;
pub(crate) mod interrupt;
mod mount;
pub(crate) mod namespace;
mod no_sync;
mod process;
pub(crate) mod rootless;
mod sandbox;
pub(crate) mod selinux;
pub(crate) mod versions;

pub(crate) use self::beside::{beside, on_all_cores};
pub(crate) use cmd::{Cmd, find_program, shell_word};
pub(crate) use mount::Mount;
pub(crate) use process::Process;
pub(crate) use sandbox::Sandbox;
