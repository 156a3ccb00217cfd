//! Signs Linux kernel modules (the kernel's include/linux/module_signature.h).

use openssl::cms::{CMSOptions, CmsContentInfo};
use openssl::pkey::{PKey, Private};
use openssl::x509::extension::ExtendedKeyUsage;

use crate::certificate::MODULE_SIGNING;
use crate::error::crypto;
use crate::key::self_signed;
use crate::{Certificate, Error};

/// The end of a signed module. The signature, [`PKCS7`] and the signature's length come before it.
const MAGIC: &[u8] = b"~Module signature appended~\n";
/// The start of `struct module_signature` for a signature in PKCS #7 form.
const PKCS7: [u8; 8] = [0, 0, 2, 0, 0, 0, 0, 0];

/// An uncompressed kernel module.
#[derive(Clone, Copy, Debug)]
pub struct Module<'a> {
    body: &'a [u8],
    signature: Option<&'a [u8]>,
}

impl<'a> Module<'a> {
    /// Splits the signature off `bytes`, if they end in one.
    pub fn new(bytes: &'a [u8]) -> Self {
        let signed = || {
            let (rest, length) = bytes.strip_suffix(MAGIC)?.split_last_chunk()?;
            let rest = rest.strip_suffix(&PKCS7)?;
            let start = rest.len().checked_sub(u32::from_be_bytes(*length).try_into().ok()?)?;
            Some(Self { body: &rest[..start], signature: Some(&rest[start..]) })
        };
        signed().unwrap_or(Self { body: bytes, signature: None })
    }

    /// Whether the module has a signature.
    pub fn is_signed(&self) -> bool {
        self.signature.is_some()
    }

    /// Whether the signature names `certificate` as its signer. It is not verified.
    pub fn names_signer(&self, certificate: &Certificate) -> bool {
        let (Some(signature), Ok(name)) = (self.signature, certificate.issuer_and_serial()) else {
            return false;
        };
        signature.windows(name.len()).any(|bytes| bytes == name)
    }
}

/// A key that signs kernel modules, and that cannot be saved. Its certificate is marked so that shim hands it to the
/// kernel, and trusts no boot program for it.
pub struct ModuleKey {
    key: PKey<Private>,
    certificate: Certificate,
}

impl ModuleKey {
    /// Makes a key.
    pub fn generate() -> Result<Self, Error> {
        let mut usage = ExtendedKeyUsage::new();
        usage.code_signing().other(&MODULE_SIGNING.to_string());
        let (key, x509) = self_signed("ksbake module key", &usage).map_err(crypto)?;
        Ok(Self { key, certificate: Certificate::new(&x509)? })
    }

    /// The key's certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Returns `module` with this key's signature in place of the one that it had.
    pub fn sign(&self, module: Module) -> Result<Vec<u8>, Error> {
        let options = CMSOptions::BINARY
            | CMSOptions::DETACHED
            | CMSOptions::CMS_NOCERTS
            | CMSOptions::NOATTR;
        let signature = CmsContentInfo::sign(
            Some(&self.certificate.x509),
            Some(&self.key),
            None,
            Some(module.body),
            options,
        )
        .and_then(|signature| signature.to_der())
        .map_err(crypto)?;
        let length = (signature.len() as u32).to_be_bytes();
        Ok([module.body, &signature, &PKCS7, &length, MAGIC].concat())
    }
}

impl std::fmt::Debug for ModuleKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ModuleKey").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}
