//! Makes and loads keys for Secure Boot. Each is a private key with the certificate that shim is to trust.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::extension::{BasicConstraints, ExtendedKeyUsage, SubjectKeyIdentifier};
use openssl::x509::{X509, X509Name};

use crate::error::crypto;
use crate::{Certificate, Error, PrivateKey};

/// The one size that every shim and firmware accepts.
const RSA_BITS: u32 = 2048;
/// Firmware ignores dates, but other checkers do not.
const VALID_DAYS: u32 = 30 * 365;
/// A new certificate is backdated, so that a checker whose clock is behind accepts it.
const BACKDATE_SECONDS: u64 = 24 * 60 * 60;
const SERIAL_BITS: i32 = 127;
const X509_V3: i32 = 2;
/// The longest common name that RFC 5280 allows (ub-common-name).
const MAX_NAME: usize = 64;

/// An RSA key that can sign, wherever it is kept.
pub trait Signer {
    /// The key's certificate.
    fn certificate(&self) -> &Certificate;

    /// Certificates that lead from the key's own towards a trusted one, to be embedded in signatures.
    fn intermediates(&self) -> &[Certificate] {
        &[]
    }

    /// Signs `message` with RSASSA-PKCS1-v1_5 and SHA-256.
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error>;
}

/// A private key with a certificate that matches it and that shim can use.
#[derive(Clone)]
pub struct KeyPair {
    key: PrivateKey,
    certificate: Certificate,
    intermediates: Vec<Certificate>,
}

impl KeyPair {
    /// Makes an RSA-2048 key with a self-signed certificate for code signing.
    pub fn generate(common_name: &str) -> Result<Self, Error> {
        if !(1..=MAX_NAME).contains(&common_name.chars().count()) {
            return Err(Error::CommonName);
        }
        let (key, x509) =
            self_signed(common_name, ExtendedKeyUsage::new().code_signing()).map_err(crypto)?;
        Self::new(PrivateKey::in_memory(key)?, vec![Certificate::new(&x509)?])
    }

    /// Pairs `key` with its own certificate, which must be among `certificates`. The others become intermediates.
    pub fn new(key: PrivateKey, mut certificates: Vec<Certificate>) -> Result<Self, Error> {
        let matches = |certificate: &Certificate| {
            certificate.x509.public_key().is_ok_and(|public| public.public_eq(&key.public))
        };
        let own = certificates.iter().position(matches).ok_or(Error::KeyMismatch)?;
        let certificate = certificates.remove(own);
        certificate.check_usable_by_shim()?;
        Ok(Self { key, certificate, intermediates: certificates })
    }

    /// The private key, which can also sign a [`PcrPolicy`](crate::PcrPolicy).
    pub fn private_key(&self) -> &PrivateKey {
        &self.key
    }

    /// The private key as unencrypted PKCS #8 in PEM form. This fails for a key in a token.
    pub fn private_key_pem(&self) -> Result<Vec<u8>, Error> {
        self.key.to_pem()
    }
}

impl Signer for KeyPair {
    fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    fn intermediates(&self) -> &[Certificate] {
        &self.intermediates
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        self.key.sign(message)
    }
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyPair").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}

/// Makes a key, and a certificate for it with `usage`.
pub(crate) fn self_signed(
    common_name: &str,
    usage: &ExtendedKeyUsage,
) -> Result<(PKey<Private>, X509), ErrorStack> {
    let key = PKey::from_rsa(Rsa::generate(RSA_BITS)?)?;
    let mut name = X509Name::builder()?;
    name.append_entry_by_nid(Nid::COMMONNAME, common_name)?;
    let name = name.build();
    let mut serial = BigNum::new()?;
    serial.rand(SERIAL_BITS, MsbOption::ONE, false)?;
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();

    let mut x509 = X509::builder()?;
    x509.set_version(X509_V3)?;
    x509.set_serial_number(&*serial.to_asn1_integer()?)?;
    x509.set_subject_name(&name)?;
    x509.set_issuer_name(&name)?;
    x509.set_not_before(&*Asn1Time::from_unix(now.saturating_sub(BACKDATE_SECONDS) as _)?)?;
    x509.set_not_after(&*Asn1Time::days_from_now(VALID_DAYS)?)?;
    x509.set_pubkey(&key)?;
    x509.append_extension(BasicConstraints::new().critical().build()?)?;
    x509.append_extension(usage.build()?)?;
    x509.append_extension(SubjectKeyIdentifier::new().build(&x509.x509v3_context(None, None))?)?;
    x509.sign(&key, MessageDigest::sha256())?;
    Ok((key, x509.build()))
}
