//! The options that several commands share.

use std::path::PathBuf;

use anyhow::Result;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::host::cache;
use crate::keys::{KeyChoice, KeyFiles, Unlock};

/// The option of `build`, `resign` and `test` that accepts known failures.
#[derive(clap::Args, Clone, Default)]
pub(super) struct WaiveArgs {
    /// Let the smoke test pass although this unit or check fails, and report it as waived; may be repeated
    #[arg(long = "waive", value_name = "NAME", value_parser = parse_waived)]
    pub(super) names: Vec<String>,
}

fn parse_waived(name: &str) -> Result<String, &'static str> {
    match name {
        "boot" => Err(
            "no other check runs unless the image boots; to build without a test, give --no-test",
        ),
        _ if name.is_empty() || name.contains([',', ' ']) => {
            Err("name one unit or check, and repeat the option for more")
        }
        _ => Ok(name.to_owned()),
    }
}

/// A word that an option takes, the value that it stands for, and its help.
pub(super) type Choice<T> = (&'static str, T, Option<&'static str>);

/// The parser of an option that takes one of `choices`.
pub(super) fn one_of<T: Copy + Send + Sync>(
    choices: &'static [Choice<T>],
) -> impl TypedValueParser<Value = T> {
    let words = choices.iter().map(|(word, _, help)| match help {
        Some(help) => PossibleValue::new(word).help(help),
        None => PossibleValue::new(word),
    });
    PossibleValuesParser::new(words).try_map(|given| {
        let choice = choices.iter().find(|(word, ..)| *word == given);
        choice.map(|(_, value, _)| *value).ok_or("it is not among the possible values")
    })
}

#[derive(clap::Args)]
pub(super) struct CacheArgs {
    /// Folder for downloads, installed trees and the build's own files [default: /var/cache/ksbake for root,
    /// else ~/.cache/ksbake]
    #[arg(long, value_name = "DIR", env = "KSBAKE_CACHE_DIR", global = true)]
    pub(super) cache_dir: Option<PathBuf>,
}

impl CacheArgs {
    pub(super) fn folder(&self) -> Result<PathBuf> {
        cache::folder(self.cache_dir.as_deref())
    }
}

/// The options of every command that signs.
#[derive(clap::Args)]
pub(super) struct KeyArgs {
    /// RSA private key: a PEM, DER or PKCS #12 file, or a pkcs11: URI [default: the build key, made on first use]
    #[arg(long, value_name = "KEY", requires = "cert")]
    key: Option<PathBuf>,
    /// The key's certificate: a PEM or DER file, or a pkcs11: URI
    #[arg(long, value_name = "CERT", requires = "key")]
    cert: Option<PathBuf>,
    #[command(flatten)]
    unlock: UnlockArgs,
}

impl KeyArgs {
    pub(super) fn choice(&self) -> KeyChoice {
        let named =
            self.key.clone().zip(self.cert.clone()).map(|(key, cert)| KeyFiles { key, cert });
        KeyChoice { named, unlock: self.unlock.choice() }
    }
}

#[derive(clap::Args)]
pub(super) struct UnlockArgs {
    /// A file with the key's passphrase or the token's PIN [default: ask on the terminal]
    #[arg(long, value_name = "FILE")]
    key_passphrase_file: Option<PathBuf>,
}

impl UnlockArgs {
    pub(super) fn choice(&self) -> Unlock {
        Unlock { passphrase_file: self.key_passphrase_file.clone() }
    }
}

/// The options that say whether the new firmware variables are strict.
#[derive(clap::Args)]
pub(super) struct StrictArgs {
    /// Let only the image's shim start, and only what enrolled keys have signed [default: as the image was built]
    #[arg(long)]
    strict: bool,
    /// Use ordinary firmware variables, which also start what Microsoft and the distribution have signed
    #[arg(long, conflicts_with = "strict")]
    no_strict: bool,
}

impl StrictArgs {
    pub(super) fn choice(&self) -> Option<bool> {
        (self.strict || self.no_strict).then_some(self.strict)
    }
}
