//! Derives every identifier on the disk from one seed.

use sha2::{Digest, Sha256};
use uuid::Uuid;

pub(super) struct Ids {
    seed: [u8; 32],
    drawn: u64,
}

impl Ids {
    pub(super) fn new(seed: Option<[u8; 32]>) -> Self {
        Self { seed: seed.unwrap_or_else(|| Sha256::digest(Uuid::new_v4()).into()), drawn: 0 }
    }

    fn draw(&mut self) -> [u8; 32] {
        self.drawn += 1;
        Sha256::new()
            .chain_update(self.seed)
            .chain_update(self.drawn.to_le_bytes())
            .finalize()
            .into()
    }

    pub(super) fn uuid(&mut self) -> Uuid {
        let bytes = self.draw();
        uuid::Builder::from_random_bytes(std::array::from_fn(|index| bytes[index])).into_uuid()
    }

    /// Returns a FAT volume id, formatted as blkid shows it.
    pub(super) fn fat(&mut self) -> String {
        let [a, b, c, d, ..] = self.draw();
        format!("{a:02X}{b:02X}-{c:02X}{d:02X}")
    }

    /// Returns an LVM UUID: 32 letters and digits, grouped as LVM shows them.
    pub(super) fn lvm(&mut self) -> String {
        const ALPHABET: &[u8] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
        let mut symbols = self
            .draw()
            .into_iter()
            .map(|byte| ALPHABET[usize::from(byte) % ALPHABET.len()] as char);
        [6, 4, 4, 4, 4, 4, 6]
            .map(|length| symbols.by_ref().take(length).collect::<String>())
            .join("-")
    }
}
