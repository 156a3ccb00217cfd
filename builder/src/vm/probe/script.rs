//! A script for the guest to run as root.

use std::path::Path;

use anyhow::Result;

use crate::error::bad_input;
use crate::host::{files, shell_word};

const SHELL: &str = "/bin/sh";
/// A script's size is limited because the guest stores it in `/run`.
const MAX_BYTES: usize = 16 << 20;

pub(in crate::vm) struct Script {
    interpreter: String,
    text: Vec<u8>,
}

impl Script {
    /// Wraps one of ksbake's own shell scripts, with `arguments` as its positional parameters.
    pub(in crate::vm) fn shell(text: &str, arguments: &[&str]) -> Self {
        let arguments: Vec<String> = arguments.iter().map(shell_word).collect();
        let text = format!("set -- {}\n{text}", arguments.join(" "));
        Self { interpreter: SHELL.to_owned(), text: text.into() }
    }

    pub(in crate::vm) fn bash(text: &str) -> Self {
        Self { interpreter: "/bin/bash".to_owned(), text: text.into() }
    }

    /// Reads the user's script. It runs with the interpreter on its `#!` line, or else with the shell.
    pub(in crate::vm) fn read(path: &Path) -> Result<Self> {
        let text = files::read_text_or_binary(path)?;
        let name = path.display();
        if text.len() > MAX_BYTES {
            return Err(bad_input!("{name} is too big for a script; the limit is 16 MiB"));
        }
        let first = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let first = String::from_utf8_lossy(first);
        if first.ends_with('\r') {
            return Err(bad_input!("{name}:1: the line ends in CRLF; save the script with LF"));
        }
        let interpreter = first.strip_prefix("#!").map(str::trim).filter(|rest| !rest.is_empty());
        Ok(Self { interpreter: interpreter.unwrap_or(SHELL).to_owned(), text })
    }

    /// Encodes the script as a request for `serve.sh`, which stops it after `seconds`.
    pub(super) fn request(&self, seconds: u64) -> Vec<u8> {
        let header = format!("{} {seconds} {}\n", self.text.len(), self.interpreter);
        [header.as_bytes(), &self.text].concat()
    }
}
