//! The key that signs a UKI's PCR 11, and the banks and phases that it signs for.

use std::path::Path;

use anyhow::{Context, Result};
use ksbake_signing::{KeyPair, PcrPolicy};
use ksbake_uki::{Bank, Pcr};

use super::Unlock;
use super::unlock::display_name;
use crate::error::OrBadInput;

/// The PCR banks and boot phases for which a command computes or signs PCR 11.
pub(crate) struct PcrChoice {
    /// The PCR banks. An empty list stands for all of them.
    pub(crate) banks: Vec<Bank>,
    /// The phase paths, each a list of boot phases joined by colons. An empty list stands for the path up to each phase
    /// of a boot.
    pub(crate) phases: Vec<String>,
}

impl PcrChoice {
    /// Chooses only the initrd's phase, so that the running system cannot unseal what the initrd can.
    pub(crate) fn for_initrd() -> Self {
        Self { banks: Vec::new(), phases: vec![Pcr::PHASES[0].into()] }
    }

    pub(crate) fn banks(&self) -> Vec<Bank> {
        let wanted = |bank: &Bank| self.banks.is_empty() || self.banks.contains(bank);
        Bank::ALL.iter().copied().filter(wanted).collect()
    }

    pub(crate) fn phases(&self) -> Vec<String> {
        if !self.phases.is_empty() {
            return self.phases.clone();
        }
        (1..=Pcr::PHASES.len()).map(|count| Pcr::PHASES[..count].join(":")).collect()
    }

    /// Makes a policy that the Secure Boot key signs too.
    pub(crate) fn policy_of(&self, key: &KeyPair) -> Result<PcrPolicy> {
        Ok(PcrPolicy::new(key.private_key().clone(), self.banks(), self.phases())?)
    }

    pub(crate) fn policy(&self, key: &Path, unlock: &Unlock) -> Result<PcrPolicy> {
        PcrPolicy::new(unlock.open(key)?, self.banks(), self.phases())
            .with_context(|| format!("cannot sign with {}", display_name(key)))
            .or_bad_input()
    }
}
