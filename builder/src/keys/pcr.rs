//! The key that signs a UKI's PCR 11, and the banks and phases that it signs for.

use std::path::Path;

use anyhow::Result;
use ksbake_signing::PcrPolicy;
use ksbake_uki::{Bank, Pcr};

use super::Unlock;
use crate::error::bad_input;

/// Which values of PCR 11 a command is about.
pub(crate) struct PcrChoice {
    /// An empty list stands for all banks.
    pub(crate) banks: Vec<Bank>,
    /// Paths of boot phases. An empty list stands for one path for each phase of a boot.
    pub(crate) phases: Vec<String>,
}

impl PcrChoice {
    /// Signs for the initrd alone, so that the running system cannot unseal what the initrd may.
    pub(crate) fn for_initrd() -> Self {
        Self { banks: Vec::new(), phases: vec![Pcr::PHASES[0].into()] }
    }

    pub(crate) fn is_given(&self) -> bool {
        !self.banks.is_empty() || !self.phases.is_empty()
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

    pub(crate) fn policy(&self, key: &Path, unlock: &Unlock) -> Result<PcrPolicy> {
        PcrPolicy::new(unlock.open(key)?, self.banks(), self.phases())
            .map_err(|error| bad_input!("cannot sign with {}: {error}", super::unlock::shown(key)))
    }
}
