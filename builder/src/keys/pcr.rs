//! The key that signs a UKI's PCR 11, and the banks and phases that it signs for.

use std::path::Path;

use anyhow::Result;
use ksbake_signing::PcrPolicy;
use ksbake_uki::{Bank, Pcr};

use super::Unlock;
use crate::error::bad_input;

/// Which values of PCR 11 a command is about.
#[derive(Clone, Default, clap::Args)]
pub(crate) struct PcrChoice {
    /// PCR banks, separated by commas [default: sha1,sha256,sha384,sha512]
    #[arg(long, alias = "bank", value_name = "BANKS", value_delimiter = ',', value_parser = parse_bank)]
    pcr_banks: Vec<Bank>,
    /// Paths of boot phases, such as enter-initrd:leave-initrd, separated by commas; ":" is the stub's own
    /// value [default: one path for each phase of a boot]
    #[arg(long, alias = "phase", value_name = "PATHS", value_delimiter = ',', value_parser = parse_path)]
    phases: Vec<String>,
}

fn parse_bank(name: &str) -> Result<Bank, String> {
    let found = Bank::ALL.iter().find(|bank| bank.name().eq_ignore_ascii_case(name));
    found.copied().ok_or_else(|| "use sha1, sha256, sha384 or sha512".into())
}

fn parse_path(path: &str) -> Result<String, String> {
    let is_plain = path.chars().all(|c| c.is_ascii_alphanumeric() || "-_:".contains(c));
    is_plain
        .then(|| path.to_owned())
        .ok_or_else(|| "join phases by colons, and paths by commas".into())
}

impl PcrChoice {
    /// Signs for the initrd alone, so that the running system cannot unseal what the initrd may.
    pub(crate) fn for_initrd() -> Self {
        Self { pcr_banks: Vec::new(), phases: vec![Pcr::PHASES[0].into()] }
    }

    pub(crate) fn is_given(&self) -> bool {
        !self.pcr_banks.is_empty() || !self.phases.is_empty()
    }

    pub(crate) fn banks(&self) -> Vec<Bank> {
        let wanted = |bank: &Bank| self.pcr_banks.is_empty() || self.pcr_banks.contains(bank);
        Bank::ALL.iter().copied().filter(wanted).collect()
    }

    pub(crate) fn phases(&self) -> Vec<String> {
        if !self.phases.is_empty() {
            return self.phases.clone();
        }
        (1..=Pcr::PHASES.len()).map(|count| Pcr::PHASES[..count].join(":")).collect()
    }

    pub(crate) fn policy(&self, key: &Path, unlock: &Unlock) -> Result<PcrPolicy> {
        PcrPolicy::new(unlock.open(key)?, self.banks(), self.phases())
            .map_err(|error| bad_input!("cannot sign with {}: {error}", super::unlock::shown(key)))
    }
}
