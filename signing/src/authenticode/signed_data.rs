//! Reads and writes an Authenticode signature: a PKCS #7 SignedData (RFC 2315, 9) whose content is an
//! SpcIndirectDataContent, which holds the program's digest.

use der::asn1::{Null, ObjectIdentifier};
use der::{Encode, Tag};
use openssl::sha::sha256;

use crate::asn1::{self, context, sequence};
use crate::error::crypto;
use crate::{Certificate, Error, Signer};

const SIGNED_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.2");
const CONTENT_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.3");
const MESSAGE_DIGEST: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.4");
const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const SHA256: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.1");
const SPC_INDIRECT_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.4");
const SPC_PE_IMAGE_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.15");
const VERSION: u8 = 1;

/// An SpcPeImageData with no flags and an empty file name. No verifier reads it.
const PE_IMAGE_DATA: &[u8] = &[0x30, 9, 0x03, 1, 0, 0xa0, 4, 0xa2, 2, 0x80, 0];

/// What a signature says about a program.
pub(super) struct Claim<'a> {
    /// The bytes that the signer's message digest covers.
    pub(super) content: &'a [u8],
    /// The program's digest, unless another algorithm made it.
    pub(super) sha256: Option<&'a [u8]>,
}

/// Reads the claim of a signature, without checking it. Returns `None` if the signature is not Authenticode.
pub(super) fn claim(signature: &[u8]) -> Option<Claim<'_>> {
    // A ContentInfo holds a type and then, inside a tag, the content (RFC 2315, 7).
    let content_of = |content_info| asn1::descend(content_info, &[1, 0]);
    let signed_data = content_of(asn1::first(signature)?)?;
    // The inner ContentInfo follows the version and the digest algorithms.
    let content_info = asn1::descend(signed_data, &[2])?;
    if !asn1::is_oid(asn1::descend(content_info, &[0])?, SPC_INDIRECT_DATA) {
        return None;
    }
    let content = content_of(content_info)?;
    let digest_info = asn1::descend(content, &[1])?;
    let algorithm = asn1::descend(digest_info, &[0, 0])?;
    let digest = asn1::descend(digest_info, &[1])?;
    Some(Claim {
        content: content.value(),
        sha256: asn1::is_oid(algorithm, SHA256).then_some(digest.value()),
    })
}

/// Encodes the signature of a program with this digest. `sign` makes the RSA signature.
pub(super) fn encode(
    digest: &[u8; 32],
    signer: &dyn Signer,
    sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, Error>,
) -> Result<Vec<u8>, Error> {
    let content = content(digest).map_err(crypto)?;
    let attributes = attributes(&content).map_err(crypto)?;
    // The attributes are signed as a SET, though they are stored under another tag.
    let signature = sign(&asn1::encode(Tag::Set, &[&attributes]).map_err(crypto)?)?;
    let issuer_and_serial = signer.certificate().issuer_and_serial()?;
    let signer_info = signer_info(&issuer_and_serial, &attributes, &signature).map_err(crypto)?;
    let certificates = [signer.certificate()].into_iter().chain(signer.intermediates());
    let certificates: Vec<_> = certificates.map(Certificate::der).collect();
    signed_data(&content, &certificates, &signer_info).map_err(crypto)
}

/// Encodes an AlgorithmIdentifier whose parameters are NULL.
fn algorithm(id: ObjectIdentifier) -> der::Result<Vec<u8>> {
    sequence(&[&id.to_der()?, &Null.to_der()?])
}

/// Encodes the fields of the SpcIndirectDataContent, which are hashed without their SEQUENCE header.
fn content(digest: &[u8]) -> der::Result<Vec<u8>> {
    let kind = sequence(&[&SPC_PE_IMAGE_DATA.to_der()?, PE_IMAGE_DATA])?;
    let digest = sequence(&[&algorithm(SHA256)?, &asn1::encode(Tag::OctetString, &[digest])?])?;
    Ok([kind, digest].concat())
}

/// Encodes the authenticated attributes, in the order that DER requires of a SET.
fn attributes(content: &[u8]) -> der::Result<Vec<u8>> {
    let attribute = |id: ObjectIdentifier, value: &[u8]| {
        sequence(&[&id.to_der()?, &asn1::encode(Tag::Set, &[value])?])
    };
    let kind = attribute(CONTENT_TYPE, &SPC_INDIRECT_DATA.to_der()?)?;
    let digest = attribute(MESSAGE_DIGEST, &asn1::encode(Tag::OctetString, &[&sha256(content)])?)?;
    Ok([kind, digest].concat())
}

/// Encodes a SignerInfo (RFC 2315, 9.2).
fn signer_info(
    issuer_and_serial: &[u8],
    attributes: &[u8],
    signature: &[u8],
) -> der::Result<Vec<u8>> {
    sequence(&[
        &VERSION.to_der()?,
        issuer_and_serial,
        &algorithm(SHA256)?,
        &asn1::encode(context(0), &[attributes])?,
        &algorithm(RSA)?,
        &asn1::encode(Tag::OctetString, &[signature])?,
    ])
}

/// Encodes a SignedData (RFC 2315, 9.1) inside its ContentInfo. The certificates keep their order.
fn signed_data(content: &[u8], certificates: &[&[u8]], signer_info: &[u8]) -> der::Result<Vec<u8>> {
    let content_info = |id: ObjectIdentifier, value: &[u8]| {
        sequence(&[&id.to_der()?, &asn1::encode(context(0), &[value])?])
    };
    let signed_data = sequence(&[
        &VERSION.to_der()?,
        &asn1::encode(Tag::Set, &[&algorithm(SHA256)?])?,
        &content_info(SPC_INDIRECT_DATA, &sequence(&[content])?)?,
        &asn1::encode(context(0), certificates)?,
        &asn1::encode(Tag::Set, &[signer_info])?,
    ])?;
    content_info(SIGNED_DATA, &signed_data)
}
