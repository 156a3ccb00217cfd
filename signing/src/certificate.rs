//! Reads X.509 certificates, and checks whether shim can use them.

use std::fmt;
use std::ops::RangeInclusive;

use der::asn1::{AnyRef, ObjectIdentifier};
use der::{Encode, Tag, Tagged};
use openssl::pkey::Id;
use openssl::x509::{X509, X509NameRef, X509Ref};

use crate::error::crypto;
use crate::{Error, asn1};

/// The tag of a TBSCertificate's version, which is optional (RFC 5280, 4.1).
const VERSION_TAG: Tag = asn1::context(0);
/// The tag of a TBSCertificate's extensions.
const EXTENSIONS_TAG: Tag = asn1::context(3);
const EXTENDED_KEY_USAGE: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.29.37");
/// shim skips certificates with this usage, which marks keys for kernel modules only.
pub(crate) const MODULE_SIGNING: ObjectIdentifier =
    ObjectIdentifier::new_unwrap("1.3.6.1.4.1.2312.16.1.2");
const RSA_BITS: RangeInclusive<u32> = 2048..=4096;

/// An X.509 certificate.
#[derive(Clone)]
pub struct Certificate {
    pub(crate) x509: X509,
    der: Vec<u8>,
}

impl Certificate {
    /// Reads one certificate, in PEM or DER form.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let all = <[Self; 1]>::try_from(Self::parse_all(bytes)?);
        all.map(|[one]| one).map_err(|all| Error::SeveralCertificates(all.len()))
    }

    /// Reads one DER certificate, or one or more in PEM form.
    pub fn parse_all(bytes: &[u8]) -> Result<Vec<Self>, Error> {
        if openssl::pkcs12::Pkcs12::from_der(bytes).is_ok() {
            return Err(Error::Pkcs12(
                "a certificate is needed; `openssl pkcs12 -nokeys -clcerts` extracts it",
            ));
        }
        let all =
            X509::from_der(bytes).map(|one| vec![one]).or_else(|_| X509::stack_from_pem(bytes));
        let all = all.ok().filter(|all| !all.is_empty()).ok_or(Error::NotCertificate)?;
        all.iter().map(|x509| Self::new(x509)).collect()
    }

    /// Reads the certificate that a `pkcs11:` URI names.
    pub fn from_token(uri: &str) -> Result<Self, Error> {
        Self::parse(&crate::token::certificate(uri)?)
    }

    pub(crate) fn new(x509: &X509Ref) -> Result<Self, Error> {
        Ok(Self { x509: x509.to_owned(), der: x509.to_der().map_err(crypto)? })
    }

    /// The DER form, which firmware and mokutil take.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// The PEM form, which sbsign and sbverify take.
    pub fn to_pem(&self) -> Result<Vec<u8>, Error> {
        self.x509.to_pem().map_err(crypto)
    }

    /// The SHA-256 fingerprint.
    pub fn sha256(&self) -> [u8; 32] {
        openssl::sha::sha256(&self.der)
    }

    /// The SHA-256 digest of the signed part alone, by which dbx can revoke the certificate.
    pub fn tbs_sha256(&self) -> Option<[u8; 32]> {
        Some(openssl::sha::sha256(&self.tbs_certificate()?.to_der().ok()?))
    }

    /// Whether the certificate is marked for kernel modules only, so that shim skips it.
    pub fn is_for_modules(&self) -> bool {
        self.has_usage(MODULE_SIGNING) == Some(true)
    }

    /// The subject's name, as in `O=Example, CN=Build key`. Control characters are escaped.
    pub fn subject(&self) -> String {
        describe(self.x509.subject_name())
    }

    /// The issuer's name, in the form of [`subject`](Self::subject).
    pub fn issuer(&self) -> String {
        describe(self.x509.issuer_name())
    }

    /// Fails if shim would refuse or skip this certificate.
    pub fn check_usable_by_shim(&self) -> Result<(), Error> {
        let key = self.x509.public_key().ok().filter(|key| key.id() == Id::RSA);
        let fault = match key.map(|key| key.bits()) {
            None => "it is not an RSA key".into(),
            Some(bits) if !RSA_BITS.contains(&bits) => {
                format!("it has {bits} bits, outside {} to {}", RSA_BITS.start(), RSA_BITS.end())
            }
            _ if self.is_for_modules() => {
                format!("its certificate is for kernel modules only (usage {MODULE_SIGNING})")
            }
            _ => return Ok(()),
        };
        Err(Error::UnusableKey(fault))
    }

    /// The encoded IssuerAndSerialNumber by which a signature names this certificate (RFC 2315, 6.7).
    pub(crate) fn issuer_and_serial(&self) -> Result<Vec<u8>, Error> {
        let fields = asn1::children(self.tbs_certificate().ok_or(Error::NotCertificate)?);
        let fields: Vec<_> = fields.skip_while(|field| field.tag() == VERSION_TAG).collect();
        let [serial, _algorithm, issuer, ..] = fields[..] else {
            return Err(Error::NotCertificate);
        };
        let (issuer, serial) = (issuer.to_der().map_err(crypto)?, serial.to_der().map_err(crypto)?);
        asn1::sequence(&[&issuer, &serial]).map_err(crypto)
    }

    /// The TBSCertificate, which is the part that the issuer signed (RFC 5280, 4.1).
    fn tbs_certificate(&self) -> Option<AnyRef<'_>> {
        asn1::descend(asn1::first(&self.der)?, &[0])
    }

    /// Whether the extended key usages include `usage`. Returns `None` if the certificate lists none.
    fn has_usage(&self, usage: ObjectIdentifier) -> Option<bool> {
        let extensions =
            asn1::children(self.tbs_certificate()?).find(|field| field.tag() == EXTENSIONS_TAG)?;
        let extension = asn1::children(asn1::descend(extensions, &[0])?).find(|&extension| {
            asn1::descend(extension, &[0]).is_some_and(|id| asn1::is_oid(id, EXTENDED_KEY_USAGE))
        })?;
        let usages = asn1::first(asn1::children(extension).last()?.value())?;
        Some(asn1::children(usages).any(|id| asn1::is_oid(id, usage)))
    }
}

fn describe(name: &X509NameRef) -> String {
    let entries = name.entries().map(|entry| {
        let key = entry.object().nid().short_name().unwrap_or("?");
        let value = entry.data().to_string().unwrap_or_else(|_| "?".into());
        let escape =
            |c: char| if c.is_control() { c.escape_default().collect() } else { String::from(c) };
        format!("{key}={}", value.chars().map(escape).collect::<String>())
    });
    entries.collect::<Vec<_>>().join(", ")
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl Eq for Certificate {}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Certificate").field(&self.subject()).finish()
    }
}
