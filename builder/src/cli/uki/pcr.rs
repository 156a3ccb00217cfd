//! The options that choose PCR banks and boot phases, and the keys that sign for them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ksbake_signing::PcrPolicy;
use ksbake_uki::Bank;
use openssl::pkey::{PKey, Public};
use openssl::x509::X509;

use crate::error::{OrBadInput, bad_input};
use crate::host::files::read_text_or_binary;
use crate::host::ui;
use crate::keys::{PcrChoice, Unlock, display_name, read_certificates};

/// The phases that systemd measures, in order (systemd-pcrphase.service(8)).
const KNOWN_PHASES: [&str; 6] =
    ["enter-initrd", "leave-initrd", "sysinit", "ready", "shutdown", "final"];

/// The values in one use of an option, which commas or white space separate.
#[derive(Clone)]
pub(super) struct List<T>(pub(super) Vec<T>);

#[derive(clap::Args)]
pub(super) struct PcrArgs {
    /// PCR banks, separated by commas or spaces [default: sha1,sha256,sha384,sha512]
    #[arg(long, alias = "bank", value_name = "BANKS", value_parser = parse_banks)]
    pub(super) pcr_banks: Vec<List<Bank>>,
    /// Paths of boot phases, such as enter-initrd:leave-initrd, separated by commas or spaces; ":" is the stub's own
    /// value. With several PCR keys, give it once for each [default: one path for each phase of a boot]
    #[arg(long, alias = "phase", value_name = "PATHS", value_parser = parse_phases)]
    pub(super) phases: Vec<List<String>>,
}

impl PcrArgs {
    /// The banks, and the phases of all keys together.
    pub(super) fn choice(&self) -> PcrChoice {
        let banks = self.pcr_banks.iter().flat_map(|list| list.0.clone()).collect();
        PcrChoice { banks, phases: self.phases.iter().flat_map(|list| list.0.clone()).collect() }
    }

    /// Warns of each path that an ordinary boot never reaches, so that a signature for it would unlock nothing.
    pub(super) fn warn_of_unreached_phases(&self) {
        for path in self.choice().phases {
            let phases = path.split(':').filter(|phase| !phase.is_empty());
            let places: Option<Vec<_>> =
                phases.map(|phase| KNOWN_PHASES.iter().position(|known| *known == phase)).collect();
            if places.is_none_or(|places| !places.is_sorted_by(|a, b| a < b)) {
                ui::warn(format!(
                    "no ordinary boot reaches {path}; systemd measures {}",
                    KNOWN_PHASES.join(":")
                ));
            }
        }
    }

    /// Opens the keys, and pairs each with its phases. `public` is empty, or names the public half of each key.
    pub(super) fn policy(
        &self,
        keys: &[PathBuf],
        public: &[PathBuf],
        unlock: &Unlock,
    ) -> Result<Option<Signers>> {
        if keys.len() > 1 && ![0, keys.len()].contains(&self.phases.len()) {
            return Err(bad_input!("give --phases once for each --pcr-private-key, or not at all"));
        } else if !keys.is_empty() && ![0, keys.len()].contains(&public.len()) {
            return Err(bad_input!(
                "give one public key or certificate for each --pcr-private-key, or none"
            ));
        }
        let (mut policy, mut public_keys) = (None::<PcrPolicy>, Vec::new());
        for (index, path) in keys.iter().enumerate() {
            let (key, mut choice) = (unlock.open(path)?, self.choice());
            if let Some(own) = self.phases.get(index).filter(|_| keys.len() > 1) {
                choice.phases.clone_from(&own.0);
            }
            let pem = key.public_key_pem()?;
            if let Some(named) = public.get(index).filter(|named| !named.as_os_str().is_empty())
                && !is_same_key(&read_public_key(named)?, &pem)
            {
                let (named, path) = (display_name(named), display_name(path));
                return Err(bad_input!(
                    "{named} is not the public half of {path}, so nothing bound to it would unlock"
                ));
            }
            public_keys.push(pem);
            let extended = match policy {
                Some(policy) => policy.with_key(key, choice.phases()),
                None => PcrPolicy::new(key, choice.banks(), choice.phases()),
            };
            policy = Some(
                extended
                    .with_context(|| format!("cannot sign with {}", display_name(path)))
                    .or_bad_input()?,
            );
        }
        Ok(policy.map(|policy| Signers { policy, public_keys }))
    }
}

pub(super) struct Signers {
    pub(super) policy: PcrPolicy,
    /// The public half of each key, in PEM form.
    pub(super) public_keys: Vec<Vec<u8>>,
}

/// Returns the public key in a PEM file as it is, or else that of a certificate.
pub(super) fn read_public_key(path: &Path) -> Result<Vec<u8>> {
    let pem = if !path.exists() { Vec::new() } else { read_text_or_binary(path)? };
    // Anyone can read the .pcrpkey section, so a private key must never end up in it.
    let is_private = String::from_utf8_lossy(&pem).contains("PRIVATE KEY");
    if !is_private && PKey::public_key_from_pem(&pem).is_ok() {
        return Ok(pem);
    }
    match read_certificates(path) {
        Ok(certificates) if !is_private => {
            Ok(X509::from_der(certificates[0].der())?.public_key()?.public_key_to_pem()?)
        }
        Err(error) if pem.is_empty() => Err(error),
        _ => Err(bad_input!(
            "{} must hold only a public key in PEM form, or a certificate; `openssl pkey -pubout` writes such a key",
            path.display()
        )),
    }
}

pub(super) fn is_same_key(a: &[u8], b: &[u8]) -> bool {
    let parse = |pem| PKey::<Public>::public_key_from_pem(pem).ok();
    parse(a).zip(parse(b)).is_some_and(|(a, b)| a.public_eq(&b))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
}

pub(super) fn parse_banks(text: &str) -> Result<List<Bank>, String> {
    let bank =
        |name: &str| Bank::ALL.iter().copied().find(|bank| bank.name().eq_ignore_ascii_case(name));
    let banks = words(text).map(bank).collect::<Option<Vec<_>>>().filter(|banks| !banks.is_empty());
    banks.map(List).ok_or_else(|| "use sha1, sha256, sha384 or sha512".into())
}

/// Parses paths of phases. An unknown phase is allowed, because a service may measure it, unless it looks like a
/// misspelling of one of systemd's.
pub(super) fn parse_phases(text: &str) -> Result<List<String>, String> {
    for phase in
        words(text).flat_map(|path| path.split(':')).filter(|phase| !KNOWN_PHASES.contains(phase))
    {
        let is_near = |known: &&&str| {
            strsim::normalized_damerau_levenshtein(known, &phase.to_lowercase()) >= 0.75
        };
        if let Some(known) = KNOWN_PHASES.iter().find(is_near) {
            return Err(format!("systemd has no phase {phase}; did you mean {known}?"));
        } else if !phase.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
            return Err("join phases by colons, and paths by commas".into());
        }
    }
    // An empty text is the path without phases.
    Ok(List(if text.is_empty() {
        vec![String::new()]
    } else {
        words(text).map(Into::into).collect()
    }))
}
