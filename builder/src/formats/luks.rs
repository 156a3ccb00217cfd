//! Encrypts the data area of a LUKS volume. cryptsetup writes the header in front of it, using the constants here.

use anyhow::Result;
use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;

use super::SECTOR;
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
