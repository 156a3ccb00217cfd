//! Encrypts the data area of a LUKS volume, and reads its header's tokens. cryptsetup writes that header, using the
//! constants here.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;
use serde::Deserialize;

use super::SECTOR;
use super::text::until_nul;
use crate::size::Size;

/// The space reserved for the header and the key slots, which come before the data.
pub(crate) const HEADER: Size = Size::from_mib(16);
/// cryptsetup's name for the cipher that [`Encryptor`] implements.
pub(crate) const CIPHER: &str = "aes-xts-plain64";
pub(crate) const KEY_BYTES: usize = 64;

/// Encrypts sectors as dm-crypt does.
pub(crate) struct Encryptor(CipherCtx);

impl Encryptor {
    pub(crate) fn new(volume_key: &[u8]) -> Result<Self> {
        let mut cipher = CipherCtx::new()?;
        cipher.encrypt_init(Some(Cipher::aes_256_xts()), Some(volume_key), None)?;
        Ok(Self(cipher))
    }

    /// Encrypts `sectors`, a whole number of sectors that begin at the byte offset `start` of the data area.
    pub(crate) fn encrypt(&mut self, start: u64, sectors: &[u8]) -> Result<Vec<u8>> {
        let mut encrypted = Vec::with_capacity(sectors.len() + 1);
        for (number, sector) in (start / SECTOR..).zip(sectors.chunks(SECTOR as usize)) {
            // With plain64, the initialisation vector is the sector's number.
            self.0.encrypt_init(None, None, Some(&u128::from(number).to_le_bytes()))?;
            self.0.cipher_update_vec(sector, &mut encrypted)?;
        }
        Ok(encrypted)
    }
}

/// The start of a LUKS2 header, and the offset of its JSON area (LUKS2 On-Disk Format Specification, 2.1).
const VERSION_2: &[u8] = b"LUKS\xba\xbe\0\x02";
const JSON_OFFSET: usize = 4096;

#[derive(Deserialize)]
struct Metadata {
    tokens: BTreeMap<String, Token>,
}

#[derive(Deserialize)]
struct Token {
    keyslots: Vec<String>,
    /// Only systemd's tokens for a TPM have this.
    #[serde(rename = "tpm2-pcrs")]
    pcrs: Option<Vec<u8>>,
}

/// For each key slot that a TPM opens in the volume that starts with `head`, returns the PCRs to whose values it is bound.
pub(crate) fn tpm_slots(head: &[u8]) -> Result<Vec<Vec<u8>>> {
    let Some(json) = head.get(JSON_OFFSET..).filter(|_| head.starts_with(VERSION_2)) else {
        return Ok(Vec::new());
    };
    let metadata: Metadata =
        serde_json::from_str(&until_nul(json)).context("its LUKS header is damaged")?;
    let used = metadata.tokens.into_values().filter(|token| !token.keyslots.is_empty());
    Ok(used.filter_map(|token| token.pcrs).collect())
}
