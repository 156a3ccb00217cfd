//! Checks each signature of a program: first against the program, then against a trusted certificate.

use std::fmt;

use ksbake_uki::pe::Pe;
use openssl::error::ErrorStack;
use openssl::pkcs7::{Pkcs7, Pkcs7Flags};
use openssl::stack::Stack;
use openssl::x509::X509StoreContext;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::X509VerifyFlags;

use super::{digest, signed_data, table};
use crate::{Certificate, Error};

/// Whether a signature fits its program, whoever made it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The signer signed exactly this program.
    Intact,
    /// The signature is genuine, but it was made for other contents.
    ProgramAltered,
    /// The signature was not made by the key of the certificate that it names.
    Invalid,
    /// The signature's digest is not SHA-256.
    UnsupportedDigest,
    /// The signature is not Authenticode, or it lacks its signer's certificate.
    Unreadable,
}

impl Status {
    /// Whether no verifier can accept the signature. Some may accept one that is only unsupported or unreadable here.
    pub fn is_broken(self) -> bool {
        matches!(self, Self::ProgramAltered | Self::Invalid)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Intact => "intact",
            Self::ProgramAltered => "the file was altered after signing",
            Self::Invalid => "the signature is damaged or forged",
            Self::UnsupportedDigest => "the digest is not SHA-256",
            Self::Unreadable => "not a readable Authenticode signature",
        })
    }
}

/// One signature of a program.
#[derive(Clone, Debug)]
pub struct Signature {
    status: Status,
    signer: Option<Certificate>,
    certificates: Vec<Certificate>,
}

/// Reads and checks every signature of a program, in the file's order.
pub fn signatures(program: &[u8]) -> Result<Vec<Signature>, Error> {
    let pe = Pe::parse(program)?;
    let entries = table::entries(pe.split_certificates()?.1)?;
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    let digest = digest(&pe)?;
    let unreadable =
        Signature { status: Status::Unreadable, signer: None, certificates: Vec::new() };
    let read = |entry: Option<&[u8]>| Signature::read(entry?, &digest);
    Ok(entries.into_iter().map(|entry| read(entry).unwrap_or_else(|| unreadable.clone())).collect())
}

impl Signature {
    fn read(der: &[u8], digest: &[u8]) -> Option<Self> {
        let claim = signed_data::claim(der)?;
        let pkcs7 = Pkcs7::from_der(der).ok()?;
        let certificates = pkcs7.signed()?.certificates()?.iter().map(Certificate::new);
        let certificates = certificates.collect::<Result<_, _>>().ok()?;
        let no_certificates = Stack::new().ok()?;
        let no_trust = X509StoreBuilder::new().ok()?.build();
        let signers = pkcs7.signers(&no_certificates, Pkcs7Flags::empty()).ok()?;
        let signer = Certificate::new(signers.iter().next()?).ok()?;

        // NOVERIFY skips the signer's chain, which `is_trusted_by` checks later.
        let flags = Pkcs7Flags::BINARY | Pkcs7Flags::NOVERIFY;
        let genuine = pkcs7.verify(&no_certificates, &no_trust, Some(claim.content), None, flags);
        let status = match claim.sha256 {
            None => Status::UnsupportedDigest,
            Some(_) if genuine.is_err() => Status::Invalid,
            Some(claimed) if claimed != digest => Status::ProgramAltered,
            Some(_) => Status::Intact,
        };
        Some(Self { status, signer: Some(signer), certificates })
    }

    /// Whether the signature fits the program.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The signer's certificate, unless the signature is unreadable.
    pub fn signer(&self) -> Option<&Certificate> {
        self.signer.as_ref()
    }

    /// Every certificate that the signature carries.
    pub fn certificates(&self) -> &[Certificate] {
        &self.certificates
    }

    /// Whether the signature is intact, and its signer is `trusted` or chains to it.
    ///
    /// As in firmware, `trusted` need not be a root, and dates do not count.
    pub fn is_trusted_by(&self, trusted: &Certificate) -> bool {
        let chains = |signer| self.chains(signer, trusted).unwrap_or(false);
        self.status == Status::Intact && self.signer.as_ref().is_some_and(chains)
    }

    fn chains(&self, signer: &Certificate, trusted: &Certificate) -> Result<bool, ErrorStack> {
        let mut store = X509StoreBuilder::new()?;
        store.add_cert(trusted.x509.clone())?;
        store.set_flags(X509VerifyFlags::PARTIAL_CHAIN | X509VerifyFlags::NO_CHECK_TIME)?;
        let mut carried = Stack::new()?;
        // If OpenSSL had the issuers of a signer that is itself trusted, it would follow them to an untrusted root.
        if signer != trusted {
            for certificate in &self.certificates {
                carried.push(certificate.x509.clone())?;
            }
        }
        X509StoreContext::new()?
            .init(&store.build(), &signer.x509, &carried, |context| context.verify_cert())
    }
}
