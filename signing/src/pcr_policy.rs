//! Signs TPM policies for PCR 11, and writes them in the JSON format of `systemd-measure sign`.

use std::io;

use ksbake_uki::{Bank, Pcr, PcrSigner};
use openssl::sha::sha256;

use crate::error::crypto;
use crate::{Error, PrivateKey};

/// The command code TPM_CC_PolicyPCR (TPM 2.0 Library, part 2).
const POLICY_PCR: u32 = 0x17f;
/// The TPM_ALG_ID of each bank (TPM 2.0 Library, part 2).
const ALGORITHMS: [(Bank, u16); 4] =
    [(Bank::Sha1, 4), (Bank::Sha256, 11), (Bank::Sha384, 12), (Bank::Sha512, 13)];

/// A policy that says in which phases of a boot a UKI may have the secrets that are bound to a key.
#[derive(Debug)]
pub struct PcrPolicy {
    banks: Vec<Bank>,
    /// There is always at least one.
    signers: Vec<PhaseSigner>,
}

/// A key, and the phases that it signs for.
#[derive(Debug)]
struct PhaseSigner {
    key: PrivateKey,
    fingerprint: String,
    phases: Vec<String>,
}

impl PcrPolicy {
    /// Makes a policy that `key` signs for each of `banks`. Each of `phases` is a path such as
    /// `enter-initrd:leave-initrd`.
    pub fn new(key: PrivateKey, banks: Vec<Bank>, phases: Vec<String>) -> Result<Self, Error> {
        Self { banks, signers: Vec::new() }.with_key(key, phases)
    }

    /// Adds another key, which signs for its own `phases`.
    pub fn with_key(mut self, key: PrivateKey, phases: Vec<String>) -> Result<Self, Error> {
        let public = key.public.rsa().map_err(|_| Error::NotRsa)?;
        let fingerprint = hex::encode(sha256(&public.public_key_to_der_pkcs1().map_err(crypto)?));
        self.signers.push(PhaseSigner { key, fingerprint, phases });
        Ok(self)
    }

    /// The first key that signs.
    pub fn key(&self) -> &PrivateKey {
        &self.signers[0].key
    }
}

impl PhaseSigner {
    fn entry(&self, pcr: &Pcr) -> Result<String, Error> {
        let policy = policy_digest(pcr);
        Ok(format!(
            r#"{{"pcrs": [{}], "pkfp": "{}", "pol": "{}", "sig": "{}"}}"#,
            Pcr::INDEX,
            self.fingerprint,
            hex::encode(policy),
            openssl::base64::encode_block(&self.key.sign(&policy)?)
        ))
    }
}

impl PcrSigner for PcrPolicy {
    fn banks(&self) -> &[Bank] {
        &self.banks
    }

    fn sign(&self, pcrs: &[Pcr]) -> io::Result<Vec<u8>> {
        let mut banks = Vec::new();
        for pcr in pcrs {
            let entries = self
                .signers
                .iter()
                .flat_map(|signer| signer.phases.iter().map(|path| signer.entry(&pcr.after(path))));
            let entries = entries.collect::<Result<Vec<_>, _>>().map_err(io::Error::other)?;
            banks.push(format!(r#""{}": [{}]"#, pcr.bank().name(), entries.join(", ")));
        }
        Ok(format!("{{{}}}", banks.join(", ")).into())
    }
}

/// The digest that a fresh SHA-256 policy session holds after TPM2_PolicyPCR (TPM 2.0 Library, part 3, 23.7).
fn policy_digest(pcr: &Pcr) -> [u8; 32] {
    let fresh_digest = [0; 32];
    let command = POLICY_PCR.to_be_bytes();
    sha256(&[&fresh_digest[..], &command, &selection(pcr.bank()), &sha256(pcr.value())].concat())
}

/// Encodes the TPML_PCR_SELECTION that selects PCR 11 in one bank.
fn selection(bank: Bank) -> Vec<u8> {
    let bank_count = 1u32;
    let algorithm = ALGORITHMS.iter().find(|(known, _)| *known == bank).map_or(0, |(_, id)| *id);
    // The bitmap has one bit for each of the 24 registers.
    let [bitmap @ .., _] = (1u32 << Pcr::INDEX).to_le_bytes();
    [&bank_count.to_be_bytes()[..], &algorithm.to_be_bytes(), &[bitmap.len() as u8], &bitmap]
        .concat()
}
