//! An EFI program, with the digests and signatures by which a trust list can identify it.

use std::cell::RefCell;
use std::collections::HashMap;

use anyhow::Result;
use ksbake_signing::authenticode::{self, Signature, Status};
use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Certificate, Guid};
use ksbake_uki::pe::Pe;
use openssl::hash::{Hasher, MessageDigest};
use openssl::pkey::Id;
use openssl::x509::X509;

/// The kinds of list entry that hold a SHA-384 or SHA-512 digest (UEFI 2.10, 32.4.1).
pub(super) const SHA384: Guid = Guid::from_u128(0xff3e5307_9fd0_48c9_85f1_8ad56c701e01);
pub(super) const SHA512: Guid = Guid::from_u128(0x093e0fae_a6c4_4f50_9f1b_d41e2b89c19a);

/// How a verifier hashes the bytes after the last section of an unsigned program.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Tail {
    /// Firmware takes them as they are.
    Whole,
    /// shim 16 pads them with zeros to a multiple of 8, as signing would.
    Padded,
    /// Earlier shims leave them out.
    Dropped,
}

pub(super) struct Program<'a> {
    pub(super) pe: Pe<'a>,
    pub(super) sha256: [u8; 32],
    pub(super) signatures: Vec<Signature>,
    other_digests: RefCell<HashMap<(Guid, Tail), Vec<u8>>>,
}

impl<'a> Program<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Result<Self> {
        let pe = Pe::parse(bytes)?;
        let (sha256, signatures) = (authenticode::digest(&pe)?, authenticode::signatures(bytes)?);
        Ok(Self { pe, sha256, signatures, other_digests: RefCell::default() })
    }

    /// Whether `entry` holds the program's digest.
    pub(super) fn has_digest(&self, entry: &Entry, tail: Tail) -> bool {
        let tail = if self.signatures.is_empty() { tail } else { Tail::Whole };
        let algorithm = match entry.kind {
            Entry::SHA256 if tail == Tail::Whole => return entry.data == self.sha256,
            Entry::SHA256 => MessageDigest::sha256(),
            Entry::SHA1 => MessageDigest::sha1(),
            SHA384 => MessageDigest::sha384(),
            SHA512 => MessageDigest::sha512(),
            _ => return false,
        };
        let compute = || self.digest(algorithm, tail).unwrap_or_default();
        let mut known = self.other_digests.borrow_mut();
        !entry.data.is_empty()
            && *known.entry((entry.kind, tail)).or_insert_with(compute) == entry.data
    }

    fn digest(&self, algorithm: MessageDigest, tail: Tail) -> Result<Vec<u8>> {
        let mut parts = self.pe.signed_parts()?;
        let length = self.pe.split_certificates()?.0.len();
        match tail {
            Tail::Dropped => drop(parts.pop()),
            Tail::Padded if parts.last().is_some_and(|last| !last.is_empty()) => {
                parts.push(&[0; 8][..length.next_multiple_of(8) - length]);
            }
            _ => {}
        }
        let mut hasher = Hasher::new(algorithm)?;
        parts.iter().try_for_each(|part| hasher.update(part))?;
        Ok(hasher.finish()?.to_vec())
    }

    /// Explains why none of `lists` admits the program.
    pub(super) fn why_not_admitted(&self, lists: &str) -> String {
        let intact = self.signatures.iter().find(|signature| signature.status() == Status::Intact);
        match (intact, self.signatures.first()) {
            (Some(signature), _) if !signature.certificates().iter().all(is_rsa) => {
                "its signature needs another algorithm than RSA".into()
            }
            (Some(signature), _) => {
                let signer = signature.signer().map(Certificate::subject).unwrap_or_default();
                format!("nothing in {lists} admits its signer, {signer}")
            }
            (None, Some(first)) => first.status().to_string(),
            (None, None) => "it is not signed".into(),
        }
    }
}

/// Whether `signature` leads to `trusted` through RSA keys alone. shim has no other algorithm, and neither has
/// most firmware.
pub(super) fn is_trusted_through_rsa(signature: &Signature, trusted: &Certificate) -> bool {
    let needs_chain = signature.signer() != Some(trusted);
    signature.is_trusted_by(trusted)
        && is_rsa(trusted)
        && (!needs_chain || signature.certificates().iter().all(is_rsa))
}

fn is_rsa(certificate: &Certificate) -> bool {
    let key = X509::from_der(certificate.der()).and_then(|x509| x509.public_key());
    key.is_ok_and(|key| key.id() == Id::RSA)
}
