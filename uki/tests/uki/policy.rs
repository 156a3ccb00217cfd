//! Moving a PCR policy to another key.

use ksbake_uki::{Bank, Pcr, PcrSigner, UkiBuilder, replace_pcr_policy};

use crate::fixture::*;

/// Stands for a key of a certain size. Its signature is the PCR's value, repeated.
#[derive(Debug)]
struct Repeater(usize);

impl PcrSigner for Repeater {
    fn banks(&self) -> &[Bank] {
        &[Bank::Sha256]
    }

    fn sign(&self, pcrs: &[Pcr]) -> std::io::Result<Vec<u8>> {
        Ok(pcrs[0].value().repeat(self.0))
    }
}

#[test]
fn the_result_is_the_uki_that_a_build_with_the_new_key_gives() {
    if !have_binutils() {
        return;
    }
    let stub = systemd_stub("257");
    let parts = || UkiBuilder::new(&stub, b"kernel").cmdline("ro").initrd("initrd");
    let with_key = |key: &[u8], signer| build(parts().pcr_public_key(key).pcr_signer(signer));
    let signers = [Repeater(1), Repeater(20), Repeater(300)];
    let old = with_key(&[b'o'; 600], &signers[1]);

    for signer in &signers {
        let key = vec![b'n'; signer.0 * 30];
        let mut new = Vec::new();
        replace_pcr_policy(&old, &key, signer).unwrap().write_to(&mut new).unwrap();
        assert!(new == with_key(&key, signer), "{}", signer.0);
    }
    let refusal = replace_pcr_policy(&build(parts()), b"key", &signers[0]).unwrap_err().to_string();
    assert!(refusal.contains("has no policy"), "{refusal}");
}
